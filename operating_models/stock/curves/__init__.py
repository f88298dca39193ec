"""The forms of selectivity curve, at age and at length."""
