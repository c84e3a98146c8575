"""A response across subcarriers as a few coefficients on a basis.

This is mathematics alone. The true channel and each predictor bring a basis of their own.
"""
