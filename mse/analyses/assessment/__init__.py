"""Fitting an estimator to the real data, and describing and testing the fit. See `analysis`."""
