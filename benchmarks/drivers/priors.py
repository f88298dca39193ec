"""The arithmetic behind np-mako's priors, from its life history and catch alone.

Usage: python -m benchmarks.drivers.priors
"""

import numpy as np
from scipy.optimize import brentq

import mse
from mse.assembly.operating_model import build_model
from mse.scenario.editing import merged


def mean_catch(scenario: mse.Scenario) -> float:
    """The mean recorded catch, in weight."""
    return float(scenario.data.total_catch.mean())


def growth_rate(scenario: mse.Scenario, steepness: float) -> float:
    """The Euler-Lotka r of a very small stock with Beverton-Holt recruitment and one M."""
    stock, ages = build_model(scenario).model.history.stock, np.arange(500)
    births = np.exp(-stock.mortality[0] * ages) * stock.spawning[np.minimum(ages, stock.ages - 1)]
    daughters = 4 * steepness / (1 - steepness) * births / births.sum()
    return float(brentq(lambda r: daughters @ np.exp(-r * ages) - 1, 0, 1))


def steepness_if_pups_survive_like_adults(scenario: mse.Scenario) -> float:
    """The steepness of a plain life table, in which the only mortality is M."""
    stock = build_model(scenario).model.history.stock
    daughters = stock.unfished_spawning * stock.pups_per_spawner
    return float(daughters / (4 + daughters))


def r0_for_msy(scenario: mse.Scenario, msy: float, estimator: str | None = None) -> float:
    """The R0 that gives this MSY, in the operating model or under an ASPM's own assumptions."""
    own = scenario.raw["estimators"][estimator] if estimator else {}
    assumed = {key: value for key, value in own.items() if key != "type"}
    changes = {
        "operating_model": merged(scenario.raw["operating_model"], assumed),
        "operating_model.recruitment.sd": 0.0,
        "procedures": {"closed": {"rule": "no-fishing"}},
        "grid": {},
        "objectives": {},
    }
    r0 = 5000.0  # Large enough to take the catch.
    for _ in range(3):  # MSY is nearly in proportion to R0, which also moves the mix of fleets.
        trial = scenario.changed(changes | {"operating_model.r0": r0})
        r0 *= msy / mse.run(trial, replicates=1, workers=1).msy.item()
    return r0


def medians(scenario: mse.Scenario) -> dict[str, float]:
    """Each prior's median, by its dotted key under `estimators`."""
    model, catch = scenario.raw["operating_model"], mean_catch(scenario)
    r = growth_rate(scenario, model["recruitment"]["steepness"])
    return {
        "spm.r": r,
        "spm.K": 4 * catch / r,
        "spm.initial_depletion": (1 + (1 - model["initial_catch"] / catch) ** 0.5) / 2,
        "aspm.r0": r0_for_msy(scenario, catch, "aspm"),
        "aspm-wrong.r0": r0_for_msy(scenario, catch, "aspm-wrong"),
    }


if __name__ == "__main__":
    mako = mse.load_scenario("np-mako")
    print(f"mean catch: {mean_catch(mako):.0f}")
    for h in (0.26, 0.317, 0.372, steepness_if_pups_survive_like_adults(mako)):
        print(f"r at a steepness of {h:.3f}: {growth_rate(mako, h):.4f}")
    for key, value in medians(mako).items():
        print(f"{key}: {value:.4g}")
