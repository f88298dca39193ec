"""From a file to rows of cells, and what one cell or heading says."""
