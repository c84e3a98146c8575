"""The log tables: their storage, their metrics, and comparisons between policies."""
