"""From the tables of `data.lengths` to length compositions.

`roles` finds what each column holds, and `samples` gathers the rows. `absent` and `bins` decide
which bins each sample has, and `compositions` joins its sexes and gives it a size. `table` does all
that for one table, and `reading` fits the tables to the rest of the data.
"""
