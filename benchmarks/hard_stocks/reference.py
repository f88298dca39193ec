"""The slow reference: adaptive importance sampling, with no Markov chain and no product code.

A search splits the parameters into strata, by the stock's status and by which index fits best, and
adapts a proposal within each, however poor it looks at first. Modes therefore do not compete until
each has been found. Fresh draws from the finished proposal are then weighted exactly.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import logsumexp

from benchmarks.hard_stocks import mixture
from benchmarks.hard_stocks.histories import HEALTHY, log_likelihoods
from benchmarks.hard_stocks.mixture import Component, Mixture
from benchmarks.hard_stocks.model import EXTRA, K, Model
from benchmarks.hard_stocks.simulation import Stock
from operating_models.common.settings import Array

ROUNDS = 10
ROUND_DRAWS = 2000
FINAL_DRAWS = 15_000
EFFORTS = (1, 2, 5)  # Multiples of those draws, tried in turn until two repeats agree.
AIM = 0.01


class Answer(NamedTuple):
    p_healthy: float  # P(B >= Bmsy) at the start of the last catch year.
    error: float  # Its Monte Carlo standard error.
    median_k: float
    effective_draws: float


class Draws(NamedTuple):
    points: Array  # (point, free parameter)
    parameters: Array  # (point, parameter)
    log_weights: Array  # (point, status)


class Stratum(NamedTuple):
    points: Array  # (point, free parameter)
    log_weights: Array  # (point,)


def _joined(batches: list[Draws]) -> Draws:
    return Draws(*map(np.concatenate, zip(*batches, strict=True)))


def _sample(model: Model, proposal: Mixture, count: int, rng: Generator) -> Draws:
    points = mixture.draw(proposal, count * (3 if model.deterministic else 1), rng)
    parameters, log_prior = model.unpack(points)
    possible = log_prior > -1e4
    points, parameters = points[possible], parameters[possible]
    log_ratio = log_prior[possible] - mixture.log_density(proposal, points)
    return Draws(
        points, parameters, log_likelihoods(model.data, parameters, rng) + log_ratio[:, None]
    )


def _wide_proposal(model: Model, rng: Generator) -> Mixture:
    """A proposal as wide as the priors, with as much again near the brink."""
    points = model.rough_prior_points(2000, rng)
    centre, sd = points.mean(axis=0), points.std(axis=0)
    near, spread = centre.copy(), sd.copy()
    near[K], spread[K] = (11.0, 3.0) if model.deterministic else (0.0, 1.2)
    return [Component(0.5, centre, np.diag(sd)), Component(0.5, near, np.diag(spread))]


def _flattened(log_weights: Array, size: float) -> Array:
    """The weights to the highest power, up to 1, that leaves this effective size."""
    for power in 0.7 ** np.arange(40):
        weights = np.exp(power * (log_weights - log_weights.max()))
        if mixture.effective_size(weights) >= min(size, len(weights) / 3):
            break
    return weights


def _strata(model: Model, draws: Draws) -> list[Stratum]:
    """Each stratum that the draws have reached."""
    if sum(column >= EXTRA for column in model.free) > 1:
        labels = draws.parameters[:, EXTRA:].argmin(axis=1)
    else:
        labels = model.blur * np.sinh(draws.points[:, K]) < 0.1  # Near the brink, or not.
    members = [
        (column, (labels == label) & (column > -1e5))
        for label in np.unique(labels)
        for column in draws.log_weights.T
    ]
    return [Stratum(draws.points[own], column[own]) for column, own in members if own.any()]


def search(model: Model, effort: int, rng: Generator) -> Mixture:
    """A proposal that covers every mode that matters."""
    wide = _wide_proposal(model, rng)
    batches = [_sample(model, wide, 3 * effort * ROUND_DRAWS, rng)]
    size = 12 * len(model.free) * effort**0.5
    for progress in np.linspace(0, 1, ROUNDS + 1):
        strata = _strata(model, _joined(batches[-4:]))
        masses = np.array([logsumexp(stratum.log_weights) for stratum in strata])
        behind = masses.max() - masses
        # Even shares at first; later by mass, but a stratum that might catch up keeps some.
        shares = np.exp(-0.5 * progress**2 * behind) + 0.3 / (1 + progress * behind / 5) ** 2
        proposal = mixture.scaled(wide, 0.05 * shares.sum())
        for stratum, share in zip(strata, shares, strict=True):
            fitted = mixture.fit(stratum.points, _flattened(stratum.log_weights, size), rng)
            proposal += mixture.scaled(fitted, share)
        if progress < 1:
            batches.append(_sample(model, proposal, effort * ROUND_DRAWS, rng))
    return mixture.scaled(proposal, 1)


def summarise(draws: Draws) -> Answer:
    by_status = np.exp(draws.log_weights - logsumexp(draws.log_weights))
    weights, healthy = by_status.sum(axis=1), by_status[:, HEALTHY]
    k = np.quantile(draws.parameters[:, K], 0.5, weights=weights, method="inverted_cdf")
    error = np.linalg.norm(healthy - healthy.sum() * weights)
    return Answer(float(healthy.sum()), float(error), float(k), mixture.effective_size(weights))


def solve(stock: Stock, seed: int = 0) -> Answer:
    """Two independent repeats, and then larger ones for as long as they disagree."""
    model, rng = Model(stock), np.random.default_rng([seed, int(stock.digest, 16)])
    earlier: Mixture = []
    for effort in EFFORTS:
        proposals = [search(model, effort, rng) for _ in range(2)]
        # What a smaller search found must not be lost.
        carried = mixture.scaled(earlier, 0.3) if earlier else []
        repeats = [_sample(model, own + carried, effort * FINAL_DRAWS, rng) for own in proposals]
        answer, (first, second) = summarise(_joined(repeats)), map(summarise, repeats)
        answer = answer._replace(
            error=max(answer.error, abs(first.p_healthy - second.p_healthy) / 2)
        )
        mass_gap = abs(logsumexp(repeats[0].log_weights) - logsumexp(repeats[1].log_weights))
        if answer.error < AIM and mass_gap < 0.15 and answer.effective_draws > 300:
            break
        earlier += proposals[0] + proposals[1]
    return answer
