"""The scenario file: its schema, its data, and the models that it describes."""
