"""Conditioning: drawing each replicate's past from the priors, or from a fit to the indices."""
