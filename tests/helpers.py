"""Small stocks and shortcuts that many tests use."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mse
from estimators import Estimate, FitOptions
from mse.assembly.operating_model import build_model
from mse.conditioning.draws import condition
from mse.data.tables.layout import open_layout
from mse.data.tables.reader import TableReader
from mse.scenario.writing import write_scenario
from mse.storage.folder import Folder
from operating_models.common.table_settings import Table
from operating_models.truth.replicate import Replicate

ROOT = Path(__file__).parents[1]
HARD_STOCKS = ROOT / "tests/estimators/spm/hard_stocks"
YEARS = np.arange(1991, 2011)

BIOLOGY = {
    "plus_age": 15,
    "maturity": {"length": 170, "slope": 0.1, "first_age": 3},
    "litter_size": 20,
    "female": {
        "mortality": 0.2,
        "linf": 260,
        "k": 0.15,
        "t0": -1,
        "weight_a": 5e-6,
        "weight_b": 3,
    },
    "male": {"mortality": 0.25, "linf": 230, "k": 0.2, "t0": -1, "weight_a": 5e-6, "weight_b": 3},
}
LOW_FECUNDITY = {"type": "low-fecundity", "z_frac": 0.4, "beta": 2}


def shared(relative):
    """A file of outside data, which is not ours to ship."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"the outside data in ../shared/{relative} are absent")
    return path


def lognormal(median, sd_log):
    return {"dist": "lognormal", "median": median, "sd_log": sd_log}


def options(seed=1, **more):
    return FitOptions(rng=np.random.default_rng(seed), **more)


def table(years=YEARS, **columns):
    return pd.DataFrame({"year": years, **columns})


def read_table(content, quantity="value", **keys):
    """Each series of a table, as values by year under its name in lower case."""
    content = content.encode() if isinstance(content, str) else content
    settings = Table(file="catch.csv", **keys)
    found = TableReader(settings, open_layout(settings, content)).read(quantity)
    return {series.name.lower(): series.values for series in found}


def shark(changes=None):
    """A two-sex stock with two fleets, one simulated index, and no noise in its dynamics."""
    tables = {
        "data": {"catch": table(longline=300.0, gillnet=100.0)},
        "operating_model": {
            "r0": 200,
            "biology": BIOLOGY,
            "recruitment": {"steepness": 0.5},
            "selectivity": {
                "longline": {"type": "logistic", "length_50": 140, "length_95": 180},
                "gillnet": {
                    "type": "double-normal",
                    "peak": 100,
                    "top": -3,
                    "ascending": 6,
                    "descending": 7,
                },
            },
            "indices": {"survey": {"selectivity": "longline", "unit": "weight"}},
        },
        "observation": {"simulated": {"survey": 1991}, "sd": 0.1},
        "procedures": {"steady": {"rule": "constant-catch"}},
        "simulation": {"years": 9, "replicates": 2},
    }
    return mse.load_scenario(tables, changes)


def production(changes=None):
    """A Schaefer stock with an MSY of 50 at a biomass of 500."""
    tables = {
        "data": {"catch": table(fleet=45.0)},
        "operating_model": {"type": "surplus-production", "r": 0.2, "K": 1000, "process_sd": 0},
        "observation": {"simulated": {"survey": 1991}, "sd": 0.1},
        "procedures": {"steady": {"rule": "constant-catch"}},
        "simulation": {"years": 9, "replicates": 2},
    }
    return mse.load_scenario(tables, changes)


def mako_as_run(changes):
    """The published assessment's model, with its misprinted male weight and no grid."""
    scenario = mse.load_scenario("np-mako")
    as_run = scenario.settings.grid.robustness["as-run"].set
    return scenario.changed(as_run | {"grid": None}).changed(changes)


def replicate(scenario, number=0):
    unconditioned = build_model(scenario)
    return Replicate(unconditioned.model, condition(unconditioned, 1, [number]), 1, number)


def run(scenario, procedure=None, **more):
    """Results of one procedure on one operating model, computed in this process."""
    if procedure is not None:
        scenario = scenario.changed({"procedures": {"only": procedure}})
    return mse.run(scenario, workers=1, **more).isel(om=0, procedure=0)


class Survey:
    """A plug-in estimator that scales the first index to a fixed first biomass."""

    def __init__(self, first=1000.0):
        self.first = first

    def fit(self, data, options):
        index = data.indices[:, 0] / data.indices[0, 0]
        biomass = self.first * np.append(index, index[-1])
        return Estimate(data=data, biomass=biomass, msy=50, bmsy=500)


def program(*arguments):
    return [sys.executable, "-m", "mse", *map(str, arguments)]


def write(scenario, folder="stock"):
    """A scenario made in Python, as files."""
    write_scenario(scenario, Folder(Path(folder), {}), "scenario.toml")
    return Path(folder) / "scenario.toml"


def wait_until(condition, seconds=200):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def command(*arguments, **more):
    """The `mse` program in a process of its own."""
    words = program(*arguments)
    return subprocess.run(words, capture_output=True, text=True, timeout=280, check=False, **more)
