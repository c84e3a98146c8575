"""Which cell serves each user, from its measurements alone: handover, link failure and recovery."""
