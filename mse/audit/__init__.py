"""Finding settings that are valid on their own, but that the rest of the scenario would ignore.

Such a setting is an error if the results would seem to test something that was never simulated.
Otherwise it gets a warning.
"""
