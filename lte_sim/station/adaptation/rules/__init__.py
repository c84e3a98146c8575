"""The rules that pick a transport block's MCS. `adaptation.rate_controls` registers them."""
