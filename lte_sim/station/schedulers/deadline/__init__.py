"""The most packets on time, from a price on the band. `scheduler` is the way in.

Costs are in packets: 1 is a packet that misses its deadline. docs/deadlines.md has the method.
"""
