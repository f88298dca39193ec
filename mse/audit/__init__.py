"""Finding settings that are valid on their own, but that the rest of the scenario would ignore.

One is refused if the results would pass for a test that was never made. The rest get a warning.
"""
