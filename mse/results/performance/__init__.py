"""How each procedure of a run performed, and how they compare."""
