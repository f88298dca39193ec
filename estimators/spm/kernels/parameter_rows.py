"""Where each parameter is in the parameter table, and so in a draw's `log_parameters`.

Unlike the rest of this folder, it can be imported without the cost of importing numba.
"""

# SHAPE is Bmsy/K if that has a prior, and otherwise m. PROCESS is the process error's SD or
# variance: whichever was given.
K, R, SHAPE, INITIAL_DEPLETION, PROCESS = range(5)
POPULATION_PARAMETERS = 5  # Every model has those five rows.
# The indices' extra variances follow, and then any catchabilities that have priors.
FIRST_EXTRA_VARIANCE = POPULATION_PARAMETERS
