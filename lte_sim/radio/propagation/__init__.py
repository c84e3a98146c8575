"""Large-scale truth: places, path loss, LOS, shadow fading and antennas give a mean SINR."""
