"""The most weighted expected goodput, when a CQI is committed to. `solver` is the way in."""
