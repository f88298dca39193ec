"""Tables and statistics computed from results. Nothing here fits a model or writes a file."""
