"""Exact draws from the posterior of an age-structured model."""
