"""One run. Read `processes` first: it is the whole simulation, and the rest only sets it up."""
