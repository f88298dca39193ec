"""Sampling a posterior with several modes: chains in each, joined by the modes' true weights."""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.sparse.csgraph import connected_components

from estimators.protocol import Convergence, FitOptions
from estimators.sampling.convergence import LEAST_ESS
from estimators.spm.chains import Chains
from estimators.spm.draws import SpmDraws, judge
from estimators.spm.posterior import SpmPosterior
from estimators.spm.search import Peak, regions
from operating_models.common.settings import Array

NEGLIGIBLE = 0.002  # A region need not converge if it stays below this weight within its error.
MOST_GROWTH = 32  # How many times longer the chains may become, for the weights' sake.
MOST_LEAK = 0.02
VALLEY = 0.5  # Between separate modes, the density falls below this share of the lower peak.


class Weights(NamedTuple):
    """Each region's probability, the error of its log mass, and what it has of each border."""

    probability: Array
    log_error: Array
    borders: Array  # (region, region): the posterior mean of the product of their shares.

    @classmethod
    def of(cls, parts: list[Chains]) -> "Weights":
        """By bridge sampling."""
        masses, shares = zip(*(part.weigh() for part in parts), strict=True)
        log_mass, error = np.array(masses).T
        probability = special.softmax(log_mass)
        return cls(probability, error, probability[:, None] * np.array(shares))

    @property
    def variances(self) -> Array:
        """The most that each region's error adds to a mean's variance, per unit of variance."""
        return self.probability * (1 - self.probability) * self.log_error**2

    @property
    def leak(self) -> float:
        """Two regions each measure their border. A gap is mass that one of them has not reached."""
        return float(np.abs(self.borders - self.borders.T).max())


def sample_modes(posterior: SpmPosterior, peaks: list[Peak], options: FitOptions) -> SpmDraws:
    """Draws from all the modes, in their true proportions."""
    for _ in range(2):
        parts = [
            Chains(posterior, peak, region, options)
            for peak, region in zip(peaks, regions(peaks, len(posterior.parameters)), strict=True)
        ]
        weights = _converge(parts, options)
        if weights.leak <= MOST_LEAK:
            break
        peaks = [_as_sampled(part) for part in parts]
    joined = _join(posterior, parts, weights, options.rng)
    return replace(joined, convergence=_verdict(posterior, joined, parts, weights, options))


def _unsettled(parts: list[Chains], weights: Weights) -> list[Chains]:
    """The regions that have not converged, and might matter."""
    unsettled = []
    for part, probability, error in zip(parts, weights.probability, weights.log_error, strict=True):
        state = part.sample.convergence
        # Chains that are stuck have seen little of their region, and put its mass far too low.
        is_stuck = not (state.rhat < 1.1 and error < 0.5)
        if not state.converged and (is_stuck or probability * math.exp(1 + 3 * error) > NEGLIGIBLE):
            unsettled.append(part)
    return unsettled


def _converge(parts: list[Chains], options: FitOptions) -> Weights:
    """Work on each region until it has converged, and then until the whole has its ESS."""
    pending, aim, growth = parts, max(options.ess, LEAST_ESS), 1.0
    while True:
        for part in pending:
            part.attempt(LEAST_ESS)
        weights = Weights.of(parts)
        unsettled = _unsettled(parts, weights)
        if pending := [part for part in unsettled if part.untried]:
            continue
        if unsettled or growth >= MOST_GROWTH or _ess(parts, weights) >= aim:
            return weights
        # Half of the variance that is allowed goes to the draws, and half to the weights.
        blamed = weights.variances * (weights.variances > 0).sum()
        factors = (2.2 * aim * np.maximum(_draw_variances(parts, weights), blamed)).clip(1, 4)
        for part, factor in zip(parts, factors, strict=True):
            if factor > 1:
                part.extend(max(factor, 1.3))
        growth *= max(factors.max(), 1.3)


def _draw_variances(parts: list[Chains], weights: Weights) -> Array:
    """Each region's weight over its ESS: one over the ESS of a whole sample like its own."""
    ess = np.array([max(part.sample.convergence.ess, 1.0) for part in parts])
    return np.where(weights.probability > NEGLIGIBLE, weights.probability / ess, 0.0)


def _ess(parts: list[Chains], weights: Weights) -> float:
    return float(1 / (_draw_variances(parts, weights).max() + weights.variances.sum()))


def _as_sampled(part: Chains) -> Peak:
    """A peak with the centre, spread and mass that its chains found."""
    features = np.hstack([part.sample.log_parameters, part.sample.states])
    return replace(
        part.peak,
        log_mass=part.weigh()[0].log,
        features=np.median(features, axis=0),
        feature_sd=features.std(axis=0),
    )


def _join(
    posterior: SpmPosterior, parts: list[Chains], weights: Weights, rng: np.random.Generator
) -> SpmDraws:
    """Each chain takes its share of draws from the same chain of each region, in their order."""
    chains, probability = posterior.settings.chains, weights.probability
    lengths = np.array([len(part.positions) for part in parts])
    count = math.floor((lengths / np.maximum(probability, 1e-12)).min())
    levels = (np.arange(count * chains) + rng.random()) / (count * chains)
    region = np.searchsorted(np.cumsum(probability)[:-1], levels).reshape(count, chains).T
    region = rng.permuted(region, axis=1)
    source, starts = np.empty_like(region), chains * (np.cumsum(lengths) - lengths)
    for chain, own in enumerate(region):
        for number, length in enumerate(lengths):
            taken = np.flatnonzero(own == number)
            evenly = np.arange(len(taken)) * length // max(len(taken), 1)
            source[chain, taken] = starts[number] + chain * length + evenly

    def pooled(name: str) -> Array:
        return np.concatenate([getattr(part.sample, name) for part in parts])[source.ravel()]

    return SpmDraws(
        log_parameters=pooled("log_parameters"),
        states=pooled("states"),
        process_errors=pooled("process_errors"),
        catch=pooled("catch") if len(posterior.model.catch_sd) else parts[0].sample.catch,
        m=pooled("m"),
        diverged=pooled("diverged"),
        mode=_separate_modes(parts, probability)[region.ravel()],
    )


def _separate_modes(parts: list[Chains], probability: Array) -> Array:
    """Each region's mode. Regions with no valley between them are parts of one broad hill."""
    features = [
        np.hstack([part.sample.log_parameters, part.sample.states[:, -2::-8]]) for part in parts
    ]
    joined = np.zeros((len(parts), len(parts)), dtype=bool)
    for a, b in itertools.combinations(np.flatnonzero(probability > NEGLIGIBLE), 2):
        joined[a, b] = not _has_valley(features[a], features[b], probability[[a, b]])
    return np.asarray(connected_components(joined, directed=False)[1])


def _has_valley(first: Array, second: Array, weights: Array) -> bool:
    """Look along the direction that best tells two sets of draws (draw, feature) apart."""
    within = np.cov(first.T) + np.cov(second.T) + 1e-6 * np.eye(first.shape[1])
    direction = np.linalg.solve(within, second.mean(axis=0) - first.mean(axis=0))
    scores = first @ direction, second @ direction
    start, end = map(np.median, scores)
    edges = start + abs(end - start) * np.linspace(-1 / 16, 17 / 16, 10)  # Each median has a bin.
    density = weights @ [np.histogram(own, edges)[0] / len(own) for own in scores]
    lower_peak = np.minimum(
        np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1]
    )
    return bool((density < VALLEY * lower_peak).any())


def _verdict(
    posterior: SpmPosterior,
    joined: SpmDraws,
    parts: list[Chains],
    weights: Weights,
    options: FitOptions,
) -> Convergence:
    """Joining would hide a failure, so each region and the weights must pass too."""
    whole, ess = judge(posterior, joined, options.max_rhat), _ess(parts, weights)
    whole = replace(whole, ess=min(whole.ess, ess))
    if failed := _unsettled(parts, weights):
        own = failed[0].sample.convergence
        return replace(own, problem=f"in one of the posterior's {len(parts)} modes, {own.problem}")
    if ess < LEAST_ESS or weights.leak > MOST_LEAK:
        return replace(whole, problem=f"the posterior's {len(parts)} modes could not be weighed")
    return whole
