"""What each command computes. Options, output folders and reports are in `mse.commands`."""
