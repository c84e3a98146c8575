"""The truth: propagation, fading, interference and the handsets. It decides nothing."""
