"""The scenario file: its schema, its formats, its grid, and opening it."""
