"""The plain sentences that a report opens with."""
