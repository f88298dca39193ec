"""The next TAC from the real data, its working, and the test for exceptional circumstances."""
