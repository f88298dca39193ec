"""Simulation-based calibration of the integrated model, shared with the benchmarks.

The truth is drawn from the estimator's own priors, and its data come from the operating model.
"""

import numpy as np

from estimators import FitOptions
from operating_models.dynamics.trajectory import SB
from tests.changing_stock import OM
from tests.helpers import lognormal
from tests.sampled_stock import normal, sampled, simulated

R0 = lognormal(220, 0.25)
STOCK = {
    "biology": {"mortality_multiplier": lognormal(1, 0.1)},
    "selectivity": {
        "longline": {"length_50": normal(140, 8)},
        "gillnet": {"peak": normal(100, 10), "descending": normal(7, 0.4)},
    },
}
TRUTH = {
    f"{OM}.r0": R0,
    f"{OM}.recruitment.sd": 0.25,
    f"{OM}.biology.length_bins": [10, 340, 10],
    f"{OM}.biology.mortality_multiplier": STOCK["biology"]["mortality_multiplier"],
    **{
        f"{OM}.selectivity.{curve}.{key}": prior
        for curve, priors in STOCK["selectivity"].items()
        for key, prior in priors.items()
    },
    "observation.lengths": {
        "longline": sampled(60, sexes="joint", theta=1.0),
        "gillnet": sampled(60),
    },
}


def ranks(number, method):
    """Where the truth falls among the draws; uniform on (0, 1) if the fit is exact."""
    errors = {"theta": {"longline": 1.0}, "added_share": 1e-7}
    truth, data, model = simulated(
        TRUTH, number, r0=R0, method=method, length_errors=errors, **STOCK
    )
    fit = model.fit(data, FitOptions(rng=np.random.default_rng(number), ess=400, max_rhat=1.05))
    drawn = dict(zip(fit.posterior.names, fit.posterior.values(fit.points).T, strict=True))
    settings, points = truth.model.history.settings, truth.initial_references
    pairs = {
        "r0": (drawn["r0"], truth.population.r0[0]),
        "M": (drawn["biology.mortality_multiplier"], settings.biology.mortality_multiplier),
        "peak": (drawn["selectivity.gillnet.peak"], settings.selectivity["gillnet"].peak),
        "msy": (fit.msy, points.msy[0]),
        "sb_sbmsy": (fit.stock_ratio[:, -2], truth.past.annual[0, -1, SB] / points.sbmsy[0]),
        "f_fmsy": (
            fit.fishing_ratio("F")[:, -1],
            points.fishing_ratio(truth.past.annual, "F")[0, -1],
        ),
    }
    found = {name: (draws < value).mean() for name, (draws, value) in pairs.items()}
    return found | {"converged": fit.convergence.converged}
