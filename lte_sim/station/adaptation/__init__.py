"""Link adaptation: what the forecast is worth, and the rank, size and rate of each user's data."""
