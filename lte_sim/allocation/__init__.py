"""The mathematics of one allocation: arrays in, arrays out.

Equation numbers are those of Wong and Evans (2007); docs/model.md restates them. Kernels work with
the water level, which is 1 / multiplier, and describe a channel by two numbers: its mean
`cnr + error_ratio`, and its `uncertainty`, which is `error_ratio / mean` and lies in [0, 1].
Both are of the sum over diversity branches, whose number comes with the tables.
"""
