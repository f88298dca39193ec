"""Checks on a finished fit, whichever model made it."""
