"""From rows of cells to named series of numbers by year."""
