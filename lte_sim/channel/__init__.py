"""Small-scale truth: fast fading, and the noisy pilots that are all that a predictor sees of it."""
