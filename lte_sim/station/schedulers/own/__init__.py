"""Users' own allocators, weight rules and rate controls, and what they are shown."""
