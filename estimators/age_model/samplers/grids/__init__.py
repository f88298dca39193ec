"""Importance sampling of one or two unknowns, from adaptive grids."""
