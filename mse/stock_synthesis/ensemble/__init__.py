"""Turning several Stock Synthesis runs into one scenario, whose grid lists them."""
