"""Decision: allocators and weight rules, from a forecast and the queues alone."""
