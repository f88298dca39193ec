"""Simulation-based calibration (Talts et al. 2018), shared with the benchmarks."""

import numpy as np

from estimators import SPM, FitOptions
from operating_models import Observations

YEARS = 25
CATCH = np.interp(np.arange(YEARS), [0, 12, 24], [15, 50, 25])


def lognormal(median, sd_log):
    return {"dist": "lognormal", "median": median, "sd_log": sd_log}


def model(process_sd, known):
    """The bounds are wide, since the simulation has no counterpart to them."""
    return SPM(
        r=lognormal(0.3, 0.25),
        K=lognormal(1000, 0.2),
        m=lognormal(1.5, 0.3),
        initial_depletion=lognormal(0.85, 0.1),
        process_sd=process_sd if known else lognormal(process_sd, 0.3),
        extra_variance=lognormal(0.01, 0.5),
        catch_sd=0.1,
        depletion_bounds=[1e-4, 10],
    )


def ranks(seed, process_sd, known=False):
    """Where the truth falls among the draws; uniform on (0, 1) if the sampler is exact.

    A `known` process SD is fixed, which lets the chains use direct coordinates.
    """
    rng = np.random.default_rng([seed, round(1000 * process_sd)])
    medians = np.array([0.3, 1000, 1.5, 0.85, process_sd, 0.01])
    r, k, m, depletion, sd, extra = medians * np.exp(rng.normal(0, [0.25, 0.2, 0.3, 0.1, 0.3, 0.5]))
    sd = process_sd if known else sd
    catch = CATCH * np.exp(rng.normal(0, 0.1, YEARS))
    states = [depletion * np.exp(rng.normal(0, sd))]
    for removed in catch[:-1] / k:
        p = states[-1]
        expected = max(p + r / (m - 1) * p * (1 - p ** (m - 1)) - removed, 0.001)
        states.append(expected * np.exp(rng.normal(0, sd)))
    index = states * np.exp(rng.normal(0, np.sqrt(0.1**2 + extra), YEARS))
    index[:5] = index[12:16] = np.nan
    data = Observations.from_arrays(2000 + np.arange(YEARS), catch=CATCH, indices=index, se=0.1)
    fit = model(process_sd, known).fit(data, FitOptions(rng=rng, ess=400, max_rhat=1.05))
    truth = {"K": k, "r": r, "m": m, "initial_depletion": depletion}
    truth |= {} if known else {"process_sd": sd}
    found = {name: (fit.parameters[name] < value).mean() for name, value in truth.items()}
    return found | {
        "b_bmsy": (fit.stock_ratio[:, -2] < states[-1] / m ** (-1 / (m - 1))).mean(),
        "h_hmsy": (fit.fishing_ratio("H")[:, -1] < catch[-1] / (k * states[-1]) * m / r).mean(),
        "converged": fit.convergence.converged,
    }
