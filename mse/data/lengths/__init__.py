"""From the tables of `data.lengths` to length compositions.

`roles` finds what each column holds, `samples` gathers the rows into samples, `bins` decides which
bins each has, `compositions` joins the sexes and sizes the samples, and `reading` fits them to the
rest of the data.
"""
