"""Reading tables of yearly values as people really save them."""
