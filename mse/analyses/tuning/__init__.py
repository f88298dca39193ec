"""Solving one parameter of a procedure for an objective.

`planning` checks the `problem`. `solver` then runs `trials` at the values that `search` proposes,
with more replicates until `precision` is satisfied. `summary` and `tuned_scenario` give the answer,
to which `rebuilding` adds the total mortality.
"""
