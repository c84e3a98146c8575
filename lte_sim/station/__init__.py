"""The base station. It decides from reports and acknowledgements, and never sees the truth."""
