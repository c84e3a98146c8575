"""Tables of text, as phones, packet captures, simulators and spreadsheets write them.

`table` and `rows` call the steps in this order:

1. `head` and `headings` find the separator and the headings, in the first 400 lines.
2. `layout`, `needs` and `units` decide which column holds what, or `advice` gives lines to paste.
3. `cells` and `table` split the rows, pass over comments, and check each row's width.
4. `times`, `clocks`, `numbers` and `bad_cells` read the cells, a whole column at a time.

Before them, `scenario.files.unpacking` turns packed files into text. GPX and KML join at step 2,
as columns. After them, `scenario.files.samples` sorts the rows by user and time, for tables and
SUMO files alike.
"""
