"""Turning a Stock Synthesis run into a scenario."""
