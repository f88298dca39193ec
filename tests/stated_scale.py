"""A brute-force posterior under a prior on MSY or status, which needs no Jacobian."""

import numpy as np

from mse.assembly.operating_model import build_model
from operating_models.common.priors import quantile
from operating_models.dynamics.trajectory import SB
from tests.helpers import shark, table

INDEX = np.exp(np.linspace(0, -0.45, 20) + 0.15 * np.sin(2.0 * np.arange(20)))
SE = 0.25
WITH_INDEX = {"data.indices": table(survey=INDEX), "data.se": SE, "observation": None}


def uniform(low, high):
    return {"dist": "uniform", "low": low, "high": high}


def stated(key, prior, changes=None):
    """The two-fleet shark, with its scale in other terms."""
    return shark({"operating_model.r0": None, f"operating_model.{key}": prior} | (changes or {}))


def outcomes(history, draws, references=True):
    """What becomes of some draws, by the operating model's own dynamics."""
    replay = history.replay(draws, np.pad(draws["deviations"], ((0, 0), (0, 1))))
    spawning, index = replay.path.annual[:, -1, SB], replay.path.abundance[..., 0]
    residuals = np.log(INDEX / np.maximum(index, 1e-100))
    found = {
        "r0": draws["r0"],
        "feasible": replay.infeasibility == 0,
        "current_depletion": spawning / (draws["r0"] * history.stock.unfished_spawning),
        "log_likelihood": -0.5 * len(INDEX) * residuals.var(axis=1) / SE**2,
    }
    if references:
        replay.population.set_references(history.fleet_pattern(replay.path))
        points = replay.population.references
        found |= {"msy": points.msy, "current_sb_sbmsy": spawning / points.sbmsy}
    return found


def brute_force(scenario, count):
    """Draws of the stated prior, each with its R0 by bisection, and their weights by likelihood."""
    built, rng = build_model(scenario), np.random.default_rng(5)
    settings, history, key = built.settings, built.model.history, built.settings.scale_key
    wanted = quantile(settings.scale, (np.arange(count) + 0.5) / count)
    draws = {
        "initial": settings.initial_fishing(rng.standard_normal(count)),
        "deviations": settings.recruitment.deviations(rng.standard_normal((count, 20))),
    }
    low, high = np.full(count, 20.0), np.full(count, 20_000.0)
    for _ in range(16):
        middle = np.sqrt(low * high)
        found = outcomes(history, draws | {"r0": middle}, key != "current_depletion")
        is_above = found["feasible"] & (found[key] > wanted)
        low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
    found = outcomes(history, draws | {"r0": high})
    least, most = settings.depletion or (0, np.inf)
    usable = np.isclose(found[key], wanted, rtol=0.01)
    usable &= (found["current_depletion"] > least) & (found["current_depletion"] < most)
    weights = usable * np.exp(found["log_likelihood"] - found["log_likelihood"][usable].max())
    return found, weights / weights.sum()


def log_moments(values, weights=None):
    """The mean and SD of the logarithm."""
    mean = np.average(np.log(values), weights=weights)
    return mean, np.sqrt(np.average((np.log(values) - mean) ** 2, weights=weights))
