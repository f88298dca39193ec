"""Looking over the series that were read, for what does not belong and what cannot be right."""
