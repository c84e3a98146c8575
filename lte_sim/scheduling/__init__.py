"""A policy: an allocator, a weight rule and a rate control, chosen independently.

Nothing here can reach the true channel. A policy knows a forecast, the queues and acknowledgements.
"""
