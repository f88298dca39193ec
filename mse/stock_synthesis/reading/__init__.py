"""Reading the parts of a run: its fleets, its curves, its input files and what we must refuse."""
