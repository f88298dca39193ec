"""Exact draws from the age-structured production model's posterior.

The grid of `aspm_posterior` gives a proposal. Usually it is so close that weighting its draws is
enough. Where precise indices bend the posterior of recruitment deviations, weights degenerate, and
Hamiltonian Monte Carlo takes over.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import interpolate, special

from estimators.aspm.posterior import DEPTH, AspmPosterior, HistoryFits
from estimators.protocol import Convergence, FitError, FitOptions
from estimators.sampling import convergence
from estimators.sampling.hmc import Sampler, array_transitions, blocks, rows
from operating_models.common.priors import Distribution
from operating_models.common.settings import Array
from operating_models.dynamics.trajectory import SB, F

LEAST_EFFICIENCY = 0.15  # Effective draws for each proposal, below which chains do better.
MOST_PROPOSALS = 8  # For each effective draw aimed at.
# Each attempt's acceptance rate, most leapfrog steps, and length of warm-up relative to the first.
ATTEMPTS = ((0.9, 64, 1), (0.96, 160, 2), (0.985, 384, 4))
CHAINS = 16
STEPS = 8  # The proposal's density in log R0 has this many steps between two nodes.
KNOTS = np.linspace(-2.5, 2.5, 7)


class AspmDraws(NamedTuple):
    """Evaluated histories, and the rows of them that are equally likely draws."""

    histories: HistoryFits
    chosen: Array
    proposed: int
    rejected: int  # Those that could not take the catch.
    convergence: Convergence
    chains: int = 0  # With chains, the histories hold a draw of each in turn.


class Proposal:
    """A map from standard normal scores to log R0 and the other unknowns."""

    def __init__(self, posterior: AspmPosterior) -> None:
        self.posterior, self.nodes = posterior, posterior.grid()
        nodes, steps = self.nodes, np.arange(len(self.nodes.log_r0))
        self.edges = np.interp(np.arange(STEPS * steps[-1] + 1) / STEPS, steps, nodes.log_r0)
        self.log_height = self.heights()
        self.mass = np.append(0.0, np.cumsum(np.exp(self.log_height) * np.diff(self.edges)))
        if np.isnan(self.mass[-1]):
            raise FitError("no r0 gives the indices a finite likelihood; check that none is 0")
        roots = np.linalg.cholesky(nodes.precision)
        self.scales = np.linalg.inv(roots)
        self.log_scale = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
        self.shear = 0.0 if posterior.needs_optimising or not steps[-1] else self._shear()

    def heights(self) -> Array:
        """The log density of log R0 between each pair of edges."""
        floor = np.maximum(self.nodes.density - self.nodes.density.max(), -DEPTH)
        return np.interp((self.edges[1:] + self.edges[:-1]) / 2, self.nodes.log_r0, floor)

    def _shear(self) -> float:
        """How far the best log R0 moves with the score of initial fishing.

        It is very little, but at the brink of collapse the whole peak is no wider than that.
        """
        nodes, step = self.nodes, 1e-4
        best = nodes.density.argmax()
        log_r0, scores = nodes.log_r0[best] + np.array([step, 0]), np.array([[0.0], [-0.1]])
        moved = self.posterior.evaluate(log_r0, scores).index_residuals
        by_r0, by_score = (moved - nodes.residuals[best, : moved.shape[1]]) / [[step], [-0.1]]
        low, high = np.interp(self.mass[-1] * np.array([0.16, 0.84]), self.mass, self.edges)
        return float(-(by_r0 @ by_score) / max(by_r0 @ by_r0, 4 / (high - low) ** 2))

    def weigh(self, points: Array) -> tuple[HistoryFits, Array]:
        """Histories and their log weights, for rows of normal scores."""
        nodes, level, noise = self.nodes, special.ndtr(points[:, 0]) * self.mass[-1], points[:, 1:]
        log_r0 = np.interp(level, self.mass, self.edges)
        place = np.interp(log_r0, nodes.log_r0, np.arange(len(nodes.log_r0)))
        below, share, nearest = place.astype(int), (place % 1)[:, None], np.rint(place).astype(int)
        above = np.minimum(below + 1, len(nodes.log_r0) - 1)
        scores = (1 - share) * nodes.scores[below] + share * nodes.scores[above]
        for node in np.unique(nearest):
            scores[nearest == node] += noise[nearest == node] @ self.scales[node]
        log_density = self.log_scale[nearest] - 0.5 * (noise**2).sum(axis=1)
        if len(self.log_height):
            log_density += self.log_height[np.searchsorted(self.mass[1:-1], level)]
        if self.shear:  # Wrapped round the prior's range, it leaves the density exactly as it is.
            low, span = self.edges[0], self.edges[-1] - self.edges[0]
            log_r0 = low + (log_r0 - low + self.shear * noise[:, 0]) % span
        seen = self.posterior.evaluate(log_r0, scores, fleet_years=None)
        log_weight = self.posterior.log_prior(log_r0) - seen.cost - log_density
        return seen, np.where(seen.replay.infeasibility == 0, log_weight, -np.inf)


def sample(posterior: AspmPosterior, options: FitOptions) -> AspmDraws:
    """Draw until the effective sample size is reached, or say that it was not."""
    proposal, rng, ess = Proposal(posterior), options.rng, options.ess
    least = 2 * math.ceil(ess / 8 if posterior.size == 1 else 750)
    count = least = least * (4 if options.retry else 1)
    while True:
        points = rng.standard_normal((count, posterior.size + 1))
        points[:, 0] = special.ndtri((np.arange(count) + rng.uniform(1e-9, 1, count)) / count)
        seen, log_weight = proposal.weigh(points)
        rejected = int(np.isinf(log_weight).sum())
        if rejected == count:
            raise FitError(
                f"none of {count} draws can take the recorded catch. Allow a larger r0, or "
                "check the units of catch, weight and r0"
            )
        weight = special.softmax(log_weight)
        achieved, kish = _effective_size(weight, _watched(seen)), 1 / (weight @ weight)
        if kish < LEAST_EFFICIENCY * count and posterior.estimate_deviations:
            return run_chains(proposal, options)
        if kish < LEAST_EFFICIENCY * count and not posterior.needs_optimising:
            # At the brink of collapse even a tight initial catch matters.
            posterior.needs_optimising = True
            proposal, count = Proposal(posterior), least
        elif achieved >= ess or count >= MOST_PROPOSALS * ess:
            break
        else:
            count = 2 * math.ceil(count * np.clip(0.65 * ess / achieved, 0.75, 2))
    kept = max(ess, min(count, 2 * ess))
    chosen = np.searchsorted(np.cumsum(weight), (np.arange(kept) + rng.random()) / kept)
    chosen = np.minimum(chosen, np.flatnonzero(weight)[-1])
    problem = f"the effective sample size is {achieved:.0f}, below {convergence.LEAST_ESS}"
    state = Convergence(
        problem=problem * (achieved < min(ess, convergence.LEAST_ESS)), ess=min(achieved, kept)
    )
    return AspmDraws(seen, chosen, count, rejected, state)


def _effective_size(weight: Array, watched: Array) -> float:
    """How many independent draws would estimate scale, status and fishing as well.

    Draws are stratified in R0, and the variance of a stratified mean is estimated, on the high
    side, from neighbouring pairs. The result is capped at eight times Kish's, to guard the tails.
    """
    size = 8 / (weight @ weight)
    for values in watched:
        centred = values - weight @ values
        influence = weight * centred
        error = ((influence[::2] - influence[1::2]) ** 2).sum()
        if np.ptp(values[weight > 0]) > 1e-9:
            size = min(size, influence @ centred / max(error, 1e-300))
    return float(size)


def _watched(seen: HistoryFits) -> Array:
    """Scale, depletion and F in the last year: the quantities whose precision is checked."""
    last, log_r0 = seen.replay.path.annual[:, -1], np.log(seen.replay.population.r0)
    depletion = np.log(np.maximum(last[:, SB], 1e-300)) - log_r0
    return np.array([log_r0, depletion, last[:, F]])


class _Straightened:
    """The posterior in coordinates that follow the grid, where it is close to a standard normal.

    The first coordinate maps smoothly onto R0's marginal; the rest are the scores less their best
    values at that R0.
    """

    def __init__(self, proposal: Proposal) -> None:
        self.posterior, nodes, prior = (
            proposal.posterior,
            proposal.nodes,
            proposal.posterior.settings.r0,
        )
        log_r0 = np.interp(special.ndtr(KNOTS) * proposal.mass[-1], proposal.mass, proposal.edges)
        level = (
            prior.cdf(np.exp(log_r0)) if isinstance(prior, Distribution) else special.ndtr(KNOTS)
        )
        first = special.ndtri(level.clip(1e-12, 1 - 1e-12)) + 1e-3 * KNOTS
        best = [np.interp(log_r0, nodes.log_r0, own) for own in nodes.scores.T]
        self.curve = interpolate.PchipInterpolator(KNOTS, np.transpose([first, *best]))
        # Beyond the knots the curve goes straight on, and must not be flat.
        slopes = self.curve(KNOTS, 1)
        slopes[[0, -1]] = (
            np.diff(self.curve(KNOTS), axis=0)[[0, -1]] / np.diff(KNOTS)[[0, -1], None]
        )
        self.curve = interpolate.CubicHermiteSpline(KNOTS, self.curve(KNOTS), slopes)
        self.scale = proposal.scales[np.abs(nodes.log_r0 - np.median(log_r0)).argmin()]

    def points(self, positions: Array) -> tuple[Array, Array]:
        """The posterior's own points, and their slope in the first coordinate."""
        inside = positions[:, 0].clip(KNOTS[0], KNOTS[-1])
        slope = self.curve(inside, 1)
        points = self.curve(inside) + slope * (positions[:, 0] - inside)[:, None]
        points[:, 1:] += positions[:, 1:] @ self.scale
        return points, slope

    def log_density(self, positions: Array) -> tuple[Array, Array]:
        """The log density, with the change of variables, and its gradient."""
        points, slope = self.points(positions)
        density, gradient = self.posterior.log_density(points)
        bend = np.nan_to_num(self.curve(positions[:, 0], 2, extrapolate=False)[:, 0])
        first = (gradient * slope).sum(axis=1) + bend / slope[:, 0]
        return density + np.log(slope[:, 0]), np.column_stack(
            [first, gradient[:, 1:] @ self.scale.T]
        )

    def judge(self, max_rhat: float, positions: Array, diverged: Array) -> AspmDraws:
        """The draws so far, and whether they have converged."""
        points, posterior = self.points(rows(positions))[0], self.posterior
        seen = posterior.evaluate(posterior.log_r0(points[:, 0]), points[:, 1:], fleet_years=None)
        watched = _watched(seen).reshape(3, len(positions), -1).swapaxes(1, 2)
        # The chains only frown on a catch that is not taken; such draws are dropped here.
        chosen = np.flatnonzero(seen.replay.infeasibility == 0)
        if not len(chosen):
            raise FitError("no draw that fits the indices can take the recorded catch")
        state = convergence.check(watched, diverged, max_rhat)
        return AspmDraws(seen, chosen, len(points), len(points) - len(chosen), state, CHAINS)


def run_chains(proposal: Proposal, options: FitOptions) -> AspmDraws:
    """Hamiltonian Monte Carlo, in coordinates that follow the proposal's grid."""
    target, size = _Straightened(proposal), proposal.posterior.size + 1
    for acceptance, steps, length in ATTEMPTS[1:] if options.retry else ATTEMPTS[:2]:
        start = blocks(0.3 * options.rng.standard_normal((CHAINS, size)))
        sampler = Sampler(
            partial(array_transitions, target.log_density), start, np.ones(size), options.rng
        )
        sampler.step_size, sampler.acceptance, sampler.most_steps = 0.2, acceptance, steps
        sampler.duration = 2.2
        for count in (20, 30, 50) if length > 1 else ():  # The grid's metric was not good enough.
            sampler.most_steps = 16
            sampler.adapt(count, dense=True)
        sampler.most_steps = steps // 4  # Each step replays the history, and is dear.
        sampler.sample(20, gain=1.5)
        least = max(2 * options.ess / CHAINS, 50)
        result = sampler.sample_until(
            partial(target.judge, options.max_rhat), options.ess, CHAINS, least
        )
        if result.convergence.converged:
            break
    return result
