"""Draws from the age-structured posterior, truncated to a range of depletion.

"Walls" are a penalty on depletion outside the range. They steer the grid to where the truncated
posterior lies, however far into a tail that is. Draws that end outside the range then get no
weight. Where the weights degenerate, chains run instead, and the caller must drop those draws.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from estimators.aspm.chains import run_chains
from estimators.aspm.draws import AspmDraws
from estimators.aspm.grid import DEPTH
from estimators.aspm.posterior import (
    INITIAL_SCORE,
    R0_SCORE,
    SHORTFALL_RESIDUAL,
    TIGHT_CATCH_SD,
    AspmPosterior,
    HistoryFits,
)
from estimators.aspm.proposal import STEPS, Proposal, stratified_points
from estimators.protocol import Convergence, FitError, FitOptions
from estimators.sampling.walls import GIVE, MOST_HARDENING, Walls
from operating_models.common.priors import Distribution
from operating_models.common.settings import Array
from operating_models.dynamics.trajectory import SB

ROUND = 2000  # Proposals that are weighed at once.
MOST_PROPOSALS = 400  # For each effective draw aimed at.
LEAST_EFFICIENCY = 0.05  # Effective draws for each proposal within the range.
LEAST_YIELD = 0.001  # Effective draws for each proposal of any kind.
TRIAL = 3  # After this many rounds, chains take over if weights fall short of either.
MOST_HARDENINGS = 3
COLLAPSED = 1e-9  # Depletion is held above this, to keep its logarithm finite.
ROWS_PER_DRAW = 4  # Resampling this finely loses at most a fifth of the weights' ESS.
MARGIN = 1.3  # The ESS aimed at is raised by this much to make up for that loss.

# The walls add a last column to the residuals, after the shortfall's, and a last index.
WALL_RESIDUAL = -1
WALLED_SHORTFALL_RESIDUAL = -2
SPAWNING_INDEX = -1


def _log_depletion(fits: HistoryFits) -> Array:
    population = fits.replay.population
    unfished = population.r0 * population.stock.unfished_spawning
    return np.log(np.maximum(fits.replay.path.annual[:, -1, SB] / unfished, COLLAPSED))


@dataclass
class WalledPosterior(AspmPosterior):
    """The posterior with one more residual: the distance outside the walls."""

    walls: Walls = field(kw_only=True)
    shortfall_factor: float = field(default=1.0, kw_only=True)
    penalties = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        # Spawning output becomes one more index, so that the adjoint can carry its gradient.
        timeline = self.history.timeline.with_each(
            lambda stock: stock._replace(
                index_weight=np.vstack([stock.index_weight, stock.spawning]),
                index_timing=np.append(stock.index_timing, 0.0),
            )
        )
        self.history = replace(self.history, timeline=timeline)
        # Even a tight initial catch can move depletion by more than the range is wide.
        self.needs_optimising |= bool(self.settings.initial_catch)

    def evaluate(self, log_r0: Array, scores: Array, fleet_years: int | None = 0) -> HistoryFits:
        fits = super().evaluate(log_r0, scores, fleet_years)
        beyond = self.walls.outside(_log_depletion(fits)) / self.walls.softness
        fits.residuals[:, SHORTFALL_RESIDUAL] *= self.shortfall_factor
        return fits._replace(residuals=np.column_stack([fits.residuals, beyond]))

    def slopes(self, fits: HistoryFits) -> tuple[Array, Array]:
        by_abundance, by_log_r0 = super().slopes(fits)
        push = fits.residuals[:, WALL_RESIDUAL] / self.walls.softness
        last_spawning = fits.replay.path.abundance[:, -1, SPAWNING_INDEX]
        by_abundance[:, -1, SPAWNING_INDEX] = -push / np.maximum(last_spawning, 1e-100)
        return by_abundance, by_log_r0 + push


class _PerInitialCatchPosterior(WalledPosterior):
    """The grid's coordinate is log R0 less the log error of a tight initial catch.

    Initial F depends on that alone, and rises ever more steeply up to the least stock that can
    sustain the catch. A low range presses the posterior against that cliff, which the grid can
    then resolve. The change of variables has a Jacobian of 1.
    """

    @cached_property
    def _prior_span(self) -> Array:
        return super().span()

    def span(self) -> Array:
        return self._prior_span + 6 * self.settings.initial_catch_sd * np.array([-1, 1])

    def log_prior(self, log_r0: Array) -> Array:
        return super().log_prior(log_r0.clip(*self._prior_span))

    def evaluate(self, log_r0: Array, scores: Array, fleet_years: int | None = 0) -> HistoryFits:
        log_r0 = log_r0 + self.settings.initial_catch_sd * scores[:, INITIAL_SCORE]
        allowed = log_r0.clip(*self._prior_span)
        fits = super().evaluate(allowed, scores, fleet_years)
        # Leaving the prior's range counts as a shortfall.
        excess = np.abs(log_r0 - allowed) / self.settings.initial_catch_sd
        fits.residuals[:, WALLED_SHORTFALL_RESIDUAL] += self.shortfall_factor * excess
        return fits


class _EnvelopeProposal(Proposal):
    """A proposal as high as the higher end of each interval, since a wall can fall anywhere.

    Its floor is low, since the range may leave only a sliver of the grid.
    """

    def heights(self) -> Array:
        floor = np.maximum(self.nodes.density - self.nodes.density.max(), -2 * DEPTH)
        return np.repeat(np.maximum(floor[1:], floor[:-1]), STEPS)

    def weigh(self, points: Array) -> tuple[HistoryFits, Array]:
        """A draw outside the range gets no weight, and the prior is taken at its own R0."""
        fits, log_weight = super().weigh(points)
        if isinstance(self.posterior, _PerInitialCatchPosterior):
            level = special.ndtr(points[:, R0_SCORE]) * self.mass[-1]
            on_grid = np.interp(level, self.mass, self.edges)
            log_prior = self.posterior.log_prior
            log_weight += log_prior(np.log(fits.replay.population.r0)) - log_prior(on_grid)
        penalised = fits.residuals[:, -self.posterior.penalties :].any(axis=1)
        return fits, np.where(penalised, -np.inf, log_weight)


def sample_in_range(
    free: AspmPosterior, walls: Walls, options: FitOptions
) -> tuple[AspmDraws, Walls]:
    """Draws from the posterior `free` held between walls, and the walls as they were hardened."""
    settings, rng = free.settings, options.rng
    is_tight = bool(settings.initial_catch) and 0 < settings.initial_catch_sd <= TIGHT_CATCH_SD
    per_catch = is_tight and isinstance(settings.r0, Distribution)
    proposal, walls = _proposal_between_walls(
        _PerInitialCatchPosterior if per_catch else WalledPosterior, free, walls
    )
    hits, log_weights, count, ess = [], [], 0, 0.0
    while ess < MARGIN * options.ess and count < MOST_PROPOSALS * options.ess:
        fits, log_weight = proposal.weigh(stratified_points(ROUND, free.size, rng))
        within = np.isfinite(log_weight)
        hits.append(np.column_stack([np.log(fits.replay.population.r0), fits.scores])[within])
        log_weights.append(log_weight[within])
        count, found = count + ROUND, sum(map(len, hits))
        weight = special.softmax(np.concatenate(log_weights)) if found else np.zeros(0)
        ess = float(1 / (weight @ weight)) if found else 0.0
        degenerate = ess < max(LEAST_EFFICIENCY * found, LEAST_YIELD * count)
        if free.estimate_deviations and count >= TRIAL * ROUND and degenerate:
            if per_catch:  # The chains' gradient is in log R0 itself.
                proposal, walls = _proposal_between_walls(WalledPosterior, free, walls)
            proposal.scales = _scales_between_walls(proposal, walls)
            return run_chains(proposal, replace(options, retry=True)), walls
        if not found and count >= 10 * ROUND:
            raise FitError(f"none of {count} draws ends within the depletion range")
    kept = int(ROWS_PER_DRAW * min(ess, 2 * options.ess))
    chosen = np.searchsorted(np.cumsum(weight)[:-1], (np.arange(kept) + rng.random()) / kept)
    distinct, chosen, copies = np.unique(chosen, return_inverse=True, return_counts=True)
    ess = min(ess, kept**2 / float(copies @ copies))
    unknowns = np.concatenate(hits)[distinct]
    log_r0, scores = unknowns[:, 0], unknowns[:, 1:]
    fits = free.evaluate(log_r0, scores)
    return AspmDraws(fits, chosen, count, count - found, Convergence(ess=ess)), walls


def _scales_between_walls(proposal: Proposal, walls: Walls) -> Array:
    """Each node's scales, narrowed in the direction that moves depletion, to start chains with."""
    nodes, size, step = proposal.nodes, proposal.posterior.size, 1e-3
    nudged = nodes.scores[:, None] + step * np.eye(size + 1, size)
    fits = proposal.posterior.evaluate(np.repeat(nodes.log_r0, size + 1), nudged.reshape(-1, size))
    ends = _log_depletion(fits).reshape(-1, size + 1)
    slopes = (ends[:, :-1] - ends[:, -1:]) / step * GIVE / walls.softness
    precision = nodes.precision + slopes[:, :, None] * slopes[:, None]
    return np.linalg.inv(np.linalg.cholesky(precision))


def _proposal_between_walls(
    kind: type[WalledPosterior], free: AspmPosterior, walls: Walls
) -> tuple[Proposal, Walls]:
    """A proposal that is at most just outside the walls, and that mostly takes the catch."""
    parts = free.settings, free.history, free.data, free.estimate_deviations, free.fixed_deviations
    factor = 1.0
    for left in range(MOST_HARDENINGS, -1, -1):
        proposal = _EnvelopeProposal(kind(*parts, walls=walls, shortfall_factor=factor))
        nodes = proposal.nodes
        beyond = abs(nodes.residuals[nodes.density.argmax(), WALL_RESIDUAL])
        # A low range can press the stock against the least that takes the catch.
        shortfall = nodes.residuals[:, WALLED_SHORTFALL_RESIDUAL]
        short = np.minimum(shortfall[1:], shortfall[:-1]) > 0
        wasted = np.diff(proposal.mass[::STEPS]) @ short > 0.5 * proposal.mass[-1]
        if not left or (beyond <= 1 and not wasted):
            break
        walls = walls.hardened(beyond * walls.softness) if beyond > 1 else walls
        factor *= MOST_HARDENING if wasted else 1.0
    return proposal, walls
