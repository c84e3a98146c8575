"""A predictor that is told nothing but the reports. `predictor` is the way in."""
