"""The next TAC from real data, and the test for exceptional circumstances. See `analysis`."""
