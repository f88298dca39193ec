"""The speed targets, each against a baseline that is timed in the same run."""
