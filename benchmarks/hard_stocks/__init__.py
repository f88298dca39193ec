"""Invented stocks that are hard to fit, and a slow reference to judge the fits by."""
