"""The link models. Each holds its own rate choice and delivery, and says what it needs."""
