"""Several antennas: their correlation, their precoders, and the SINR that they give."""
