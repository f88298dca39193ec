"""The stock's biology and the gear that catches it, as settings and as values at sex and age."""
