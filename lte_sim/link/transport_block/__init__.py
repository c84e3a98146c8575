"""LTE's own link: one transport block per user and subframe, with HARQ. `link` is the way in."""
