"""Sampling a posterior with several modes.

Chains seldom cross between modes, so each mode's region gets its own. Bridge sampling measures each
region's probability, and the regions' draws are joined in those proportions.
"""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.sparse.csgraph import connected_components

from estimators.protocol import LAST_CATCH_YEAR, Convergence, FitOptions
from estimators.sampling.convergence import LEAST_ESS
from estimators.spm.chains import Chains
from estimators.spm.draws import SpmDraws, check_convergence
from estimators.spm.posterior import SpmPosterior
from estimators.spm.search import Peak, regions_around
from operating_models.common.settings import Array

NEGLIGIBLE = 0.002  # A region need not converge if it stays below this weight within its error.
MOST_GROWTH = 32  # How many times longer the chains may become, for the weights' sake.
MOST_MISMATCH = 0.02  # See `Weights.mismatch`.
VALLEY = 0.5  # Between separate modes, the density falls below this share of the lower peak.


class Weights(NamedTuple):
    """How the posterior is divided between the regions."""

    probability: Array  # (region,)
    log_error: Array  # (region,) the Monte Carlo error of its log mass.
    borders: Array  # (region, region): the mean product of their shares, by the first's chains.

    @classmethod
    def of(cls, by_region: list[Chains]) -> "Weights":
        """By bridge sampling."""
        weighings = [chains.weigh() for chains in by_region]
        probability = special.softmax([own.mass.log for own in weighings])
        return cls(
            probability=probability,
            log_error=np.array([own.mass.error for own in weighings]),
            borders=probability[:, None] * np.array([own.shares for own in weighings]),
        )

    @property
    def variances(self) -> Array:
        """The most that each region's error adds to a mean's variance, per unit of variance."""
        return self.probability * (1 - self.probability) * self.log_error**2

    @property
    def mismatch(self) -> float:
        """The largest gap between two regions' measures of the border that they share.

        They should agree. A gap is mass that the chains of one of them have not reached.
        """
        return float(np.abs(self.borders - self.borders.T).max())


def sample_modes(posterior: SpmPosterior, peaks: list[Peak], options: FitOptions) -> SpmDraws:
    """Draws from all the modes, in their true proportions."""
    for _ in range(2):
        regions = regions_around(peaks, len(posterior.parameters))
        by_region = [
            Chains(posterior, peak, region, options)
            for peak, region in zip(peaks, regions, strict=True)
        ]
        weights = _converge(by_region, options)
        if weights.mismatch <= MOST_MISMATCH:
            break
        # Redraw the borders around what the chains found, and try once more.
        peaks = [_as_sampled(chains) for chains in by_region]
    joined = _join(posterior, by_region, weights, options.rng)
    convergence = _check_joined(posterior, joined, by_region, weights, options)
    return replace(joined, convergence=convergence)


def _unconverged(by_region: list[Chains], weights: Weights) -> list[Chains]:
    """The regions that have not converged, and might matter."""
    unconverged = []
    for n, chains in enumerate(by_region):
        probability, error = weights.probability[n], weights.log_error[n]
        state = chains.sample.convergence
        # Chains that are stuck have seen little of their region, and put its mass far too low.
        is_stuck = not (state.rhat < 1.1 and error < 0.5)
        if not state.converged and (is_stuck or probability * math.exp(1 + 3 * error) > NEGLIGIBLE):
            unconverged.append(chains)
    return unconverged


def _converge(by_region: list[Chains], options: FitOptions) -> Weights:
    """Work on each region until it has converged, and then until the whole has its ESS."""
    pending, aim, growth = by_region, max(options.ess, LEAST_ESS), 1.0
    while True:
        for chains in pending:
            chains.attempt(LEAST_ESS)
        weights = Weights.of(by_region)
        unconverged = _unconverged(by_region, weights)
        if pending := [chains for chains in unconverged if chains.untried]:
            continue
        if unconverged or growth >= MOST_GROWTH or _ess(by_region, weights) >= aim:
            return weights
        # Half of the variance that is allowed goes to the draws, and half to the weights.
        from_weights = weights.variances * (weights.variances > 0).sum()
        variances = np.maximum(_draw_variances(by_region, weights), from_weights)
        factors = (2.2 * aim * variances).clip(1, 4)
        for chains, factor in zip(by_region, factors, strict=True):
            if factor > 1:
                chains.extend(max(factor, 1.3))
        growth *= max(factors.max(), 1.3)


def _draw_variances(by_region: list[Chains], weights: Weights) -> Array:
    """Each region's weight over its ESS: one over the ESS of a whole sample like its own."""
    ess = np.array([max(chains.sample.convergence.ess, 1.0) for chains in by_region])
    return np.where(weights.probability > NEGLIGIBLE, weights.probability / ess, 0.0)


def _ess(by_region: list[Chains], weights: Weights) -> float:
    """The ESS of the joined draws, allowing for the error in the weights."""
    return float(1 / (_draw_variances(by_region, weights).max() + weights.variances.sum()))


def _as_sampled(chains: Chains) -> Peak:
    """A peak with the centre, spread and mass that its chains found."""
    features = np.hstack([chains.sample.log_parameters, chains.sample.states])
    return replace(
        chains.peak,
        log_mass=chains.weigh().mass.log,
        features=np.median(features, axis=0),
        feature_sd=features.std(axis=0),
    )


def _join(
    posterior: SpmPosterior, by_region: list[Chains], weights: Weights, rng: np.random.Generator
) -> SpmDraws:
    """Each chain takes its share of draws from the same chain of each region, in their order."""
    chain_count, probability = posterior.settings.chains, weights.probability
    lengths = np.array([len(chains.draws.positions) for chains in by_region])
    count = math.floor((lengths / np.maximum(probability, 1e-12)).min())
    levels = (np.arange(count * chain_count) + rng.random()) / (count * chain_count)
    region = np.searchsorted(np.cumsum(probability)[:-1], levels).reshape(count, chain_count).T
    region = rng.permuted(region, axis=1)
    source, starts = np.empty_like(region), chain_count * (np.cumsum(lengths) - lengths)
    for chain, own in enumerate(region):
        for number, length in enumerate(lengths):
            taken = np.flatnonzero(own == number)
            evenly = np.arange(len(taken)) * length // max(len(taken), 1)
            source[chain, taken] = starts[number] + chain * length + evenly

    def pooled(name: str) -> Array:
        everything = np.concatenate([getattr(chains.sample, name) for chains in by_region])
        return everything[source.ravel()]

    return SpmDraws(
        log_parameters=pooled("log_parameters"),
        states=pooled("states"),
        process_errors=pooled("process_errors"),
        catch=pooled("catch") if len(posterior.model.catch_sd) else by_region[0].sample.catch,
        m=pooled("m"),
        diverged=pooled("diverged"),
        mode=_separate_modes(by_region, probability)[region.ravel()],
    )


def _separate_modes(by_region: list[Chains], probability: Array) -> Array:
    """Each region's mode. Regions with no valley in the density between them are one mode."""
    features = [
        np.hstack([chains.sample.log_parameters, chains.sample.states[:, LAST_CATCH_YEAR::-8]])
        for chains in by_region
    ]
    joined = np.zeros((len(by_region), len(by_region)), dtype=bool)
    for a, b in itertools.combinations(np.flatnonzero(probability > NEGLIGIBLE), 2):
        joined[a, b] = not _has_valley(features[a], features[b], probability[[a, b]])
    return np.asarray(connected_components(joined, directed=False)[1])


def _has_valley(first: Array, second: Array, weights: Array) -> bool:
    """Whether the density dips between two sets of draws (draw, feature).

    It looks along the direction that best tells them apart.
    """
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


def _check_joined(
    posterior: SpmPosterior,
    joined: SpmDraws,
    by_region: list[Chains],
    weights: Weights,
    options: FitOptions,
) -> Convergence:
    """Check the joined draws. Joining can hide a failure, so check regions and weights too."""
    whole, ess = check_convergence(posterior, joined, options.max_rhat), _ess(by_region, weights)
    whole = replace(whole, ess=min(whole.ess, ess))
    modes = f"the posterior's {len(by_region)} modes"
    if failed := _unconverged(by_region, weights):
        own = failed[0].sample.convergence
        return replace(own, problem=f"in one of {modes}, {own.problem}")
    if ess < LEAST_ESS or weights.mismatch > MOST_MISMATCH:
        return replace(whole, problem=f"{modes} could not be weighed")
    return whole
