"""The parts that invented stocks are made of: true histories, indices and an assessor's priors."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from operating_models import Observations
from operating_models.common.settings import Array

LAST_YEAR = 2020
VAGUE_VARIANCE = {"dist": "inverse-gamma", "shape": 0.001, "scale": 0.001}
PROCESS_VARIANCE = {"dist": "inverse-gamma", "shape": 4, "scale": 0.01}


@dataclass(frozen=True)
class Stock:
    """Data, and the keyword arguments of `estimators.SPM`."""

    years: Array
    catch: Array
    indices: Array  # (year, index), NaN where there is no value.
    se: Array  # Likewise.
    settings: dict[str, Any]

    @property
    def observations(self) -> Observations:
        """The data as an estimator takes them."""
        return Observations.from_arrays(
            self.years, catch=self.catch, indices=self.indices, se=self.se
        )

    @property
    def digest(self) -> str:
        """Changes with the data or the settings."""
        arrays = [array.tolist() for array in (self.years, self.catch, self.indices, self.se)]
        text = json.dumps([arrays, self.settings], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:8]


@dataclass(frozen=True)
class Truth:
    """What really happened."""

    r: float
    k: float
    depletion: Array
    catch: Array


def rounded(value: float) -> float:
    """To four figures, so that a stock is the same on every machine."""
    return float(f"{value:.4g}")


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def lognormal(median: float, sd_log: float) -> dict[str, Any]:
    return {"dist": "lognormal", "median": rounded(median), "sd_log": rounded(sd_log)}


def between(dist: str, low: float, high: float) -> dict[str, Any]:
    return {"dist": dist, "low": rounded(low), "high": rounded(high)}


def history(
    rng: Generator,
    *,
    lowest: float,
    r: tuple[float, float] = (0.08, 0.35),
    peak: tuple[float, float] = (0.3, 0.7),
    final_effort: tuple[float, float] = (0.6, 1.1),
    process_sd: float = 0.04,
    m: float = 2.0,
) -> Truth:
    """Effort climbs to a peak, then moves to a share of it; it is scaled to reach `lowest` B/K.

    Pairs are ranges to draw from, and `peak` is a share of the way through the years.
    """
    years, growth, k = int(rng.integers(28, 51)), log_uniform(rng, *r), log_uniform(rng, 1e4, 3e5)
    turn, final = rng.uniform(*peak), rng.uniform(*final_effort)
    effort = np.interp(np.linspace(0, 1, years), [0, turn, turn + 0.15], [0.08, 1, final])
    effort *= rng.lognormal(0, rng.uniform(0.03, 0.15), years)
    shocks, start = rng.lognormal(0, process_sd, years), rng.uniform(0.85, 1.0)
    harvest = np.minimum(np.geomspace(0.005, 1.2, 400)[:, None] * effort, 0.9)
    paths = np.full(harvest.shape, start)
    for t in range(years - 1):
        now = paths[:, t]
        surplus = growth / (m - 1) * now * (1 - now ** (m - 1))
        paths[:, t + 1] = np.maximum(now + surplus - harvest[:, t] * now, 1e-3) * shocks[t]
    best = np.argmin(np.abs(np.log(paths.min(axis=1) / lowest)))
    return Truth(growth, k, paths[best], k * harvest[best] * paths[best])


def index(rng: Generator, signal: Array, sd: float, first: int, end: int | None = None) -> Array:
    """A noisy index of `signal` over a slice of the years, scaled to a mean of 1."""
    values = np.full(len(signal), np.nan)
    values[first:end] = (signal * rng.lognormal(0, sd, len(signal)))[first:end]
    return values / np.nanmean(values)


def trend(truth: Truth, yearly: float) -> Array:
    """A signal that has nothing to do with the stock."""
    return np.exp(yearly * np.arange(len(truth.catch)))


def assessed(
    rng: Generator, truth: Truth, indices: list[Array], se: float, **changes: Any
) -> Stock:
    """The stock under usual priors, which miss the truth. A change to None removes a setting."""
    settings: dict[str, Any] = {
        "r": lognormal(truth.r * rng.lognormal(0, 0.3), rng.uniform(0.3, 0.55)),
        "K": lognormal(truth.k * rng.lognormal(0.1, 0.6), rng.uniform(0.7, 1.1)),
        "initial_depletion": lognormal(0.9, 0.25),
        "extra_variance": VAGUE_VARIANCE | {"high": 1.0},
    }
    if not changes.keys() & {"process_sd", "process_variance"}:
        if rng.random() < 0.6:
            settings["process_variance"] = PROCESS_VARIANCE | {"high": 0.04}
        else:
            settings["process_sd"] = float(rng.choice([0.05, 0.07, 0.1]))
    values = np.column_stack(indices or [np.full(len(truth.catch), np.nan)])
    return Stock(
        years=np.arange(LAST_YEAR + 1 - len(truth.catch), LAST_YEAR + 1),
        catch=np.vectorize(rounded)(truth.catch),
        indices=np.vectorize(rounded)(values),
        se=np.where(np.isnan(values), np.nan, round(se, 2)),
        settings={key: value for key, value in (settings | changes).items() if value is not None},
    )
