"""CQI feedback: the handset sends a few bits, and the base station has nothing else."""
