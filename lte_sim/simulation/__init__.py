"""The SimPy processes, and the wiring of one run from a scenario."""
