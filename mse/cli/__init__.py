"""The `mse` program: its options, what it prints, and Ctrl-C."""
