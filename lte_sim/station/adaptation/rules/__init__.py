"""The rules that pick a transport block's MCS. `rate_controls.py` registers them."""
