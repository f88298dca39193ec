"""Hamiltonian Monte Carlo for the ASPM, where importance sampling is not good enough."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import interpolate, special

from estimators.aspm.draws import AspmDraws, watched_quantities
from estimators.aspm.posterior import OTHER_SCORES, R0_SCORE
from estimators.aspm.proposal import Proposal
from estimators.protocol import FitError, FitOptions
from estimators.sampling import convergence
from estimators.sampling.hmc import Sampler, array_transitions, blocks, rows
from operating_models.common.priors import Distribution
from operating_models.common.settings import Array

CHAINS = 16
KNOTS = np.linspace(-2.5, 2.5, 7)  # Normal scores of R0 at which the coordinates meet the grid.


class Attempt(NamedTuple):
    """The sampler's settings for one try. Each is slower and safer than the one before."""

    acceptance: float  # The rate aimed at.
    most_steps: int  # Leapfrog steps in a transition; few, as each replays the history.
    adapts_metric: bool  # Whether to learn the metric, in place of trusting the grid's.


ATTEMPTS = (Attempt(0.9, 16, False), Attempt(0.96, 40, True), Attempt(0.985, 96, True))


class _GridCoordinates:
    """The posterior in coordinates that follow the grid, where it is close to a standard normal.

    The first coordinate maps smoothly onto R0's marginal; the rest are the scores less their best
    values at that R0.
    """

    def __init__(self, proposal: Proposal) -> None:
        self.posterior, nodes = proposal.posterior, proposal.nodes
        prior = self.posterior.settings.r0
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
        inside = positions[:, R0_SCORE].clip(KNOTS[0], KNOTS[-1])
        slope = self.curve(inside, 1)
        points = self.curve(inside) + slope * (positions[:, R0_SCORE] - inside)[:, None]
        points[:, OTHER_SCORES] += positions[:, OTHER_SCORES] @ self.scale
        return points, slope

    def log_density(self, positions: Array) -> tuple[Array, Array]:
        """The log density, with the change of variables, and its gradient."""
        points, slope = self.points(positions)
        density, gradient = self.posterior.log_density(points)
        bend = np.nan_to_num(self.curve(positions[:, R0_SCORE], 2, extrapolate=False)[:, R0_SCORE])
        by_first = (gradient * slope).sum(axis=1) + bend / slope[:, R0_SCORE]
        by_others = gradient[:, OTHER_SCORES] @ self.scale.T
        return density + np.log(slope[:, R0_SCORE]), np.column_stack([by_first, by_others])

    def judge(self, max_rhat: float, positions: Array, diverged: Array) -> AspmDraws:
        """The draws so far, and whether they have converged."""
        points, posterior = self.points(rows(positions))[0], self.posterior
        log_r0 = posterior.log_r0(points[:, R0_SCORE])
        fits = posterior.evaluate(log_r0, points[:, OTHER_SCORES], fleet_years=None)
        watched = watched_quantities(fits).reshape(3, len(positions), -1).swapaxes(1, 2)
        # The density only penalises a catch that is not taken, so such draws are dropped here.
        chosen = np.flatnonzero(fits.replay.infeasibility == 0)
        if not len(chosen):
            raise FitError("no draw that fits the indices can take the recorded catch")
        state = convergence.check(watched, diverged, max_rhat)
        return AspmDraws(fits, chosen, len(points), len(points) - len(chosen), state, CHAINS)


def run_chains(proposal: Proposal, options: FitOptions) -> AspmDraws:
    """Hamiltonian Monte Carlo, in coordinates that follow the proposal's grid."""
    target, size = _GridCoordinates(proposal), proposal.posterior.size + 1
    for attempt in ATTEMPTS[1:] if options.retry else ATTEMPTS[:2]:
        start = blocks(0.3 * options.rng.standard_normal((CHAINS, size)))
        sampler = Sampler(
            partial(array_transitions, target.log_density), start, np.ones(size), options.rng
        )
        sampler.step_size, sampler.acceptance, sampler.duration = 0.2, attempt.acceptance, 2.2
        if attempt.adapts_metric:
            sampler.most_steps = 16
            for count in (20, 30, 50):
                sampler.adapt(count, dense=True)
        sampler.most_steps = attempt.most_steps
        sampler.sample(20, gain=1.5)
        least = max(2 * options.ess / CHAINS, 50)
        result = sampler.sample_until(
            partial(target.judge, options.max_rhat), options.ess, CHAINS, least
        )
        if result.convergence.converged:
            break
    return result
