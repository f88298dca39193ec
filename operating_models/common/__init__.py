"""What all three packages share: errors, settings, priors and random numbers."""
