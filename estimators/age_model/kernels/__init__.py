"""The compiled density of the age-structured model, and its gradient."""
