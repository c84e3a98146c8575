"""Every scenario key, with its type, range and default. docs/scenarios.md says what they mean."""
