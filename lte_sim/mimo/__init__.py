"""Several antennas: how many there are, and the SINR that their channel matrix gives."""
