"""A forecast of the channel, and what either end works out from one: draws and precoders."""
