"""Where a grant meets the true channel. There is one module for each link model."""
