"""What passes between the base station and the handsets: reports, grants and ACKs."""
