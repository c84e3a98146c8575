"""Reading and validating a scenario, and the input files that it names."""
