"""Estimates from independent replications. Arrays go in, and numbers come out."""
