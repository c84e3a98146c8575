"""The paper's problem: the most weighted expected capacity. `solver` is the way in."""
