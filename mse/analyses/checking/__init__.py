"""Validating a whole scenario without computing, and showing what was read."""
