"""Seaborn figures and the HTML report, from the tables alone."""
