"""The tables that only a fit of the age-structured model has."""
