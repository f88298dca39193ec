"""The run's own fit as an integrated estimator: its lengths, unknowns, priors and weights."""
