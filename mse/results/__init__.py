"""Tables and statistics from labelled results. Nothing here fits a model or touches a file."""
