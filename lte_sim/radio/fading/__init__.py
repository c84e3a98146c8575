"""Fast fading: the true channel between each user and its serving cell."""
