"""From rows of cells to named series of numbers by year.

A *wide* table has a column for each series. A *long* table has one column of values, and usually
another that names the series of each row.
"""
