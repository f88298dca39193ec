"""Seeing the operating models: all of `condition`, and the opening of `run` and `simtest`."""
