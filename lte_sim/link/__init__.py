"""What a transmission delivers, given the SNR that it really met."""

# The rows of a link's `counts`, an array of (counters, users) that the log empties each interval.
COUNTERS = ("transmissions", "errors", "expected_errors", "rate_index", "retransmissions", "drops")
TRANSMISSIONS, ERRORS, EXPECTED_ERRORS, RATE_INDEX, RETRANSMISSIONS, DROPS = range(len(COUNTERS))
