"""Tables of text, as phones, packet captures, simulators and spreadsheets write them."""
