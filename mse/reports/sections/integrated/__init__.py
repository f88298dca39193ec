"""The sections of a report that only an integrated assessment has."""
