"""The `deadline` rule. `scheduler.py` states it, and docs/model.md explains it."""
