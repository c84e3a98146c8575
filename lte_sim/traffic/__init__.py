"""Arrivals, and the queues that hold them until they are delivered or dropped."""
