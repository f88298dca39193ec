"""The kinds of hard stock. `stock(kind, number)` is always the same, for any number from 0."""

import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from benchmarks.hard_stocks.simulation import (
    LAST_YEAR,
    PROCESS_VARIANCE,
    VAGUE_VARIANCE,
    Stock,
    Truth,
    assessed,
    between,
    history,
    index,
    log_uniform,
    lognormal,
    rounded,
    trend,
)


def two_trends(rng: Generator, **changes: Any) -> Stock:
    """One index falls with the stock, and another rises. Neither is much the more credible."""
    truth = history(rng, lowest=rng.uniform(0.12, 0.35))
    first = int(rng.integers(4, len(truth.catch) // 3))
    sd, rising = rng.uniform(0.05, 0.11), trend(truth, rng.uniform(0.005, 0.025))
    # With equal noise the priors nearly always side with the large healthy stock.
    rougher = sd * rng.uniform(1.0, 1.7)
    indices = [index(rng, truth.depletion, sd, first), index(rng, rising, rougher, first)]
    return assessed(rng, truth, indices, rng.choice([0.1, 0.1, 0.15]), **changes)


def many_indices(rng: Generator) -> Stock:
    """Three to five indices that conflict. Some are short, and some never overlap."""
    truth = history(rng, lowest=rng.uniform(0.1, 0.4))
    years, count, in_turn = len(truth.catch), int(rng.integers(3, 6)), rng.random() < 0.35
    signals = [truth.depletion, trend(truth, rng.uniform(0.01, 0.04))]
    signals += [
        truth.depletion ** rng.choice([0, 0.5, 1, 1.5]) * trend(truth, rng.normal(0, 0.025))
        for _ in range(count - 2)
    ]
    edges, indices = np.linspace(years // 5, years, count + 1).astype(int), []
    for place, signal in zip(rng.permutation(count), signals, strict=True):
        length = int(rng.integers(4, years - 4))
        end = years - int(rng.integers(0, years - length)) * (rng.random() < 0.5)
        span = edges[place : place + 2] if in_turn else (end - length, end)
        indices.append(index(rng, signal, rng.uniform(0.06, 0.18), *span))
    return assessed(rng, truth, indices, 0.1, q=str(rng.choice(["uniform", "log-uniform"])))


def catch_only(rng: Generator) -> Stock:
    """No index, and a catch that much of the prior could not have given."""
    truth = history(rng, lowest=rng.uniform(0.05, 0.3), final_effort=(0.3, 1.2))
    k = lognormal(truth.k * rng.uniform(0.4, 1.2), rng.uniform(0.5, 1.0))
    return assessed(rng, truth, [], 0, K=k, prior_only=True)


def catch_and_status(rng: Generator) -> Stock:
    """No index, but a prior on recent depletion."""
    truth = history(rng, lowest=rng.uniform(0.05, 0.45), r=(0.06, 0.6), final_effort=(0.3, 1.2))
    back, most = int(rng.choice([0, 0, 5, 10])), truth.catch.max()
    guess = min(truth.depletion[-1 - back] * rng.lognormal(0.1, 0.3), 0.7)
    changes: dict[str, Any] = {}
    prior = lognormal(guess, rng.uniform(0.15, 0.5))
    if rng.random() < 0.5:  # Ranges, in the manner of CMSY.
        prior = between("uniform", max(guess - 0.2, 0.01), guess + 0.15)
        changes = {
            "r": between("log-uniform", truth.r / 3, truth.r * 2.5),
            "K": between("log-uniform", 2 * most, 100 * most),
            "initial_depletion": between("uniform", 0.5, 1.0),
        }
    status = {"year": LAST_YEAR - back, "prior": prior}
    return assessed(rng, truth, [], 0, prior_only=True, depletion_prior=status, **changes)


def collapsed(rng: Generator) -> Stock:
    """Fished down to, or through, the lower bound on depletion, and poorly observed."""
    lowest = log_uniform(rng, 0.01, 0.08)
    truth = history(rng, lowest=lowest, r=(0.15, 0.6), final_effort=(0.8, 1.4))
    first = int(rng.integers(0, len(truth.catch) * 2 // 3))
    noisy = index(rng, truth.depletion, rng.uniform(0.35, 0.8), first)
    return assessed(rng, truth, [noisy], rng.choice([0.0, 0.2]))


def fast(rng: Generator) -> Stock:
    """The prior on r reaches past 2, where the dynamics oscillate."""
    truth = history(rng, lowest=rng.uniform(0.2, 0.7), r=(0.6, 1.5), process_sd=0.08)
    r = lognormal(rng.uniform(0.8, 1.4), rng.uniform(0.45, 0.7))
    values = index(rng, truth.depletion, rng.uniform(0.12, 0.3), int(rng.integers(0, 15)))
    return assessed(rng, truth, [values], 0.15, r=r)


def _near_the_brink(rng: Generator, process_sd: float) -> Stock:
    """Only just survived its catch, with data weak enough to allow a large healthy stock too."""
    lowest = log_uniform(rng, 0.03, 0.25)
    truth = history(rng, lowest=lowest, r=(0.1, 0.5), final_effort=(0.5, 1.2), process_sd=0.01)
    first, sd = len(truth.catch) - int(rng.integers(8, 26)), rng.uniform(0.12, 0.3)
    indices = [index(rng, truth.depletion ** rng.uniform(0.6, 1.0), sd, first)]
    if rng.random() < 0.3:
        indices.append(index(rng, trend(truth, rng.uniform(0, 0.02)), sd, first))
    catch_sd = float(rng.choice([0, 0, 0, 0.1, 0.2]))
    return assessed(rng, truth, indices, 0.15, process_sd=process_sd, catch_sd=catch_sd)


def no_process_error(rng: Generator) -> Stock:
    return _near_the_brink(rng, 0.0)


def small_process_error(rng: Generator) -> Stock:
    return _near_the_brink(rng, 0.01)


def unbounded_variance(rng: Generator) -> Stock:
    """Inverse-gamma priors with no upper limit, and often a very short index."""
    process = VAGUE_VARIANCE if rng.random() < 0.4 else PROCESS_VARIANCE
    changes = {"process_variance": process, "extra_variance": VAGUE_VARIANCE}
    if rng.random() < 0.3:
        return two_trends(rng, **changes)
    truth = history(rng, lowest=rng.uniform(0.2, 0.6))
    indices = [
        index(rng, truth.depletion, rng.uniform(0.1, 0.35), -int(rng.integers(*lengths)))
        for lengths in [(15, 28), (3, 7), (3, 15)][: rng.integers(1, 4)]
    ]
    return assessed(rng, truth, indices, 0.1, **changes)


def bottleneck(rng: Generator) -> Stock:
    """Nearly lost, then left to recover. The index may have seen only the recovery."""
    lowest = log_uniform(rng, 0.03, 0.15)
    truth = history(rng, lowest=lowest, r=(0.15, 0.45), peak=(0.25, 0.55), final_effort=(0.02, 0.2))
    first = int(rng.integers(0, len(truth.catch) - 8))
    values = index(rng, truth.depletion, rng.uniform(0.12, 0.4), first)
    return assessed(rng, truth, [values], 0.15)


def uninformative(rng: Generator) -> Stock:
    """Flat indices, so that the priors on q and K pull against each other."""
    truth = history(rng, lowest=rng.uniform(0.4, 0.85), final_effort=(0.4, 1.1))
    indices = [
        index(rng, trend(truth, rng.normal(0, 0.004)), rng.uniform(0.1, 0.4), -length)
        for length in rng.integers(5, 25, rng.integers(1, 4))
    ]
    k = between("uniform", truth.catch.max(), truth.catch.max() * log_uniform(rng, 100, 3000))
    return assessed(rng, truth, indices, 0.15, K=k, q="uniform")


def shape(rng: Generator) -> Stock:
    """Fox, or an estimated shape, half of them with indices that conflict."""
    choices: list[dict[str, Any]] = [
        {"m": 1.0},
        {"m": lognormal(rng.uniform(1.0, 2.5), rng.uniform(0.3, 0.7))},
        {"bmsy_k": lognormal(rng.uniform(0.37, 0.6), 0.2) | {"high": 0.85}},
    ]
    changes = choices[rng.integers(3)]
    if rng.random() < 0.5:
        return two_trends(rng, **changes)
    truth = history(rng, lowest=rng.uniform(0.1, 0.5), final_effort=(0.2, 1), m=rng.uniform(1.1, 3))
    values = index(rng, truth.depletion, rng.uniform(0.1, 0.3), int(rng.integers(0, 20)))
    return assessed(rng, truth, [values], 0.1, **changes)


def misreported(rng: Generator) -> Stock:
    """A late index with an outlier, split by a change of gear that the shared q ignores."""
    truth = history(rng, lowest=rng.uniform(0.15, 0.5), process_sd=0.08)
    first, split = -int(rng.integers(14, 24)), -int(rng.integers(5, 10))
    whole = index(rng, truth.depletion, rng.uniform(0.08, 0.2), first)
    whole[rng.integers(first, 0)] *= rng.choice([0.2, 4.0])
    early, late = whole.copy(), whole * rng.uniform(1.0, 2.2)
    early[split:], late[:split] = np.nan, np.nan
    both = [["index1", "index2"]]
    changes = {
        "shared_q": both,
        "shared_variance": both if rng.random() < 0.5 else None,
        "process_start": "first-index",
        "catch_sd": float(rng.choice([0.0, 0.1, 0.2])),
    }
    return assessed(rng, truth, [early, late], 0.1, **changes)


def already_fished(rng: Generator) -> Stock:
    """The catch record starts late, so the first year's depletion is hardly known."""
    whole = history(rng, lowest=rng.uniform(0.1, 0.45), peak=(0.2, 0.4), final_effort=(0.3, 1))
    late = len(whole.catch) // 2
    truth = Truth(whole.r, whole.k, whole.depletion[late:], whole.catch[late:])
    sd = rng.uniform(0.1, 0.25)
    changes = {
        "initial_depletion": between("uniform", 0.1, 1.0),
        "process_sd": rounded(log_uniform(rng, 0.03, 0.2)),
        "extra_variance": None,
    }
    return assessed(rng, truth, [index(rng, truth.depletion, sd, 0)], sd, **changes)


def ordinary(rng: Generator) -> Stock:
    """The control: long indices that agree with the model."""
    truth = history(rng, lowest=rng.uniform(0.25, 0.65), final_effort=(0.3, 1.0))
    indices = [
        index(rng, truth.depletion, rng.uniform(0.1, 0.2), first)
        for first in rng.integers(0, 12, rng.integers(1, 3))
    ]
    return assessed(rng, truth, indices, 0.1, q=str(rng.choice(["uniform", "log-uniform"])))


class Kind(NamedTuple):
    """How to invent one kind of stock, and how many of it are in the benchmark."""

    make: Callable[[Generator], Stock]
    stocks: int


class Key(NamedTuple):
    """Which invented stock."""

    kind: str
    number: int


KINDS = {
    "two-trends": Kind(two_trends, 80),
    "many-indices": Kind(many_indices, 30),
    "catch-only": Kind(catch_only, 15),
    "catch-and-status": Kind(catch_and_status, 15),
    "collapsed": Kind(collapsed, 25),
    "fast": Kind(fast, 20),
    "no-process-error": Kind(no_process_error, 25),
    "small-process-error": Kind(small_process_error, 25),
    "unbounded-variance": Kind(unbounded_variance, 20),
    "bottleneck": Kind(bottleneck, 20),
    "uninformative": Kind(uninformative, 20),
    "shape": Kind(shape, 20),
    "misreported": Kind(misreported, 10),
    "already-fished": Kind(already_fished, 10),
    "ordinary": Kind(ordinary, 15),
}
STOCKS = [Key(name, number) for name, kind in KINDS.items() for number in range(kind.stocks)]


def stock(kind: str, number: int) -> Stock:
    """One invented stock."""
    return KINDS[kind].make(np.random.default_rng([zlib.crc32(kind.encode()), number]))
