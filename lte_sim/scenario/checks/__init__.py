"""What a scenario is refused for, or warned of."""
