"""The management cycle: assessment, harvest rule, limits, and the loop that joins them."""
