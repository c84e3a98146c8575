"""Fading, its prediction from pilots, and the link budget that sets each user's mean SINR."""
