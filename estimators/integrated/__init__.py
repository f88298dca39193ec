"""The integrated model, which fits catch, indices and lengths together."""
