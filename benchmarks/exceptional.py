"""How often the test for exceptional circumstances fires, with and without a collapse.

Replicates from a fresh seed stand in for real data. Each is tested against one of several
independent earlier runs, since the rate is promised over runs as well as over data.

Usage: python -m benchmarks.exceptional [STOCK...]
"""

import math
import sys
import warnings
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import mse
from mse.analyses.advice.alarm import judge
from mse.analyses.advice.new_data import new_values, replicate_weights
from mse.results.kobe import model_weights
from operating_models.common.settings import Array
from operating_models.fishery.observations import Observations

RATE = 0.05
HORIZONS = (1, 3, 6)
RUNS, NULL_TRIALS, COLLAPSE_TRIALS = 40, 1500, 200
COLLAPSES = {"recruitment x 0.25": {"recruitment": 0.25}, "M x 2": {"mortality": 2.0}}
LIMITS = {"max_increase": 0.2, "max_decrease": 0.2}


class Case(NamedTuple):
    """The procedure, the replicates of each operating model in a run, and other changes."""

    procedure: dict[str, Any]
    replicates: int
    changes: dict[str, Any]


CASES = {
    "np-blue": Case({"rule": "index-ratio", **LIMITS}, 50, {"grid": None}),
    "np-mako": Case({"rule": "constant-catch", "catch": 2500}, 5, {"grid.robustness": None}),
    "swp-blue": Case(
        {"rule": "index-slope", "gain": 2, **LIMITS},
        50,
        {"grid": None, "observation.missing_probability": 0.2},
    ),
}


def as_data(results: xr.Dataset, om: int, replicate: int) -> Observations:
    """What an assessor would hold if this replicate were the real stock."""
    series = ["history_catch", "reported_catch", "history_index", "observed_index"]
    own = results[series].isel(om=om, procedure=0, replicate=replicate)
    indices = np.concatenate([own.history_index, own.observed_index])
    return Observations(
        years=np.append(own.history_year, own.year),
        fleets=("all",),
        catch=np.append(own.history_catch, own.reported_catch)[:, None],
        mean_weight=np.array([np.nan]),
        index_names=tuple(own["index"].values.tolist()),
        indices=indices,
        se=np.zeros_like(indices),
    )


def alarms(runs: list[xr.Dataset], fresh: xr.Dataset, trials: int) -> Array:
    """Whether the test fired (trial, year). Operating models are drawn by their weights."""
    models = np.random.default_rng(1).choice(fresh.sizes["om"], trials, p=model_weights(fresh))
    weights, past_catch = replicate_weights(runs[0]), float(runs[0].history_catch.mean())
    fired = np.zeros((trials, fresh.sizes["year"]), dtype=bool)
    for trial, om in enumerate(models):
        data = as_data(fresh, om, int((models[:trial] == om).sum()) % fresh.sizes["replicate"])
        values = new_values(data, runs[trial % len(runs)], "tested")
        for column, last in enumerate(fresh.year.values):
            seen = [own for own in values if own.year <= last and np.isfinite(own.real)]
            findings = judge(seen, weights, past_catch, RATE).findings
            fired[trial, column] = any(own.outside for own in findings)
    return fired


def measure(stock: str) -> None:
    """Print the false-alarm rate, then the power against each collapse."""
    case = CASES[stock]
    changes = {"procedures": {"tested": case.procedure}, "simulation.years": max(HORIZONS)}
    scenario = mse.load_scenario(stock, changes | case.changes | {"objectives": None})
    pool = mse.run(scenario, replicates=RUNS * case.replicates, seed=1, workers=1)
    runs = [pool.isel(replicate=slice(first, None, RUNS)) for first in range(RUNS)]
    heaviest = model_weights(pool).max()

    def simulate(changes: dict[str, Any], trials: int) -> xr.Dataset:
        replicates = math.ceil(trials * heaviest)
        return mse.run(scenario.changed(changes), replicates=replicates, seed=2, workers=1)

    def biomass(results: xr.Dataset) -> Array:
        return model_weights(results) @ results.biomass.values[:, 0].mean(axis=1)

    def shares(values: Array, digits: int) -> str:
        return ", ".join(f"{own:.{digits}%}" for own in values)

    columns, unchanged = np.array(HORIZONS) - 1, simulate({}, NULL_TRIALS)
    fired = alarms(runs, unchanged, NULL_TRIALS)
    print(f"{stock}, {pool.sizes['om']} x {case.replicates} replicates, after {HORIZONS} years")
    print(f"  false alarms: {shares(fired.mean(axis=0)[columns], 1)}")
    print(f"  in any of {max(HORIZONS)} yearly checks: {fired.any(axis=1).mean():.1%}")
    for name, regime in COLLAPSES.items():
        regime = regime | {"year": int(pool.year[0]), "shift_reference_points": False}
        collapsed = simulate({"operating_model.regime": regime}, COLLAPSE_TRIALS)
        paired = unchanged.isel(replicate=slice(collapsed.sizes["replicate"]))
        power = alarms(runs, collapsed, COLLAPSE_TRIALS).mean(axis=0)[columns]
        loss = (1 - biomass(collapsed) / biomass(paired))[columns]
        print(f"  {name}: power {shares(power, 0)}; biomass lost {shares(loss, 0)}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mse.InputWarning)  # Each simulated past has its own scale.
    for stock in sys.argv[1:] or CASES:
        measure(stock)
