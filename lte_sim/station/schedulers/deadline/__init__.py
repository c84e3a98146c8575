"""The `deadline` rule. `scheduler.py` states it, and docs/deadlines.md has its results."""
