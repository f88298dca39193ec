"""From settings and data to the arrays that the kernels evaluate."""
