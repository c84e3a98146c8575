"""The link of LTE and NR: transport blocks in each slot, with HARQ. `link` is the way in."""
