"""One module for each command. The public functions are exported by `mse`."""
