"""Expands policies, replications and sweeps into runs; executes and resumes them."""
