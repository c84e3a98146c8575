"""LTE's turbo code, abstracted: from the SNR on a block's data elements to its chance of failure.

The link, the rate control and the handset's CQI all judge a block by these functions.
"""
