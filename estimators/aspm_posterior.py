"""The posterior of an age-structured production model, by importance sampling.

The likelihood is often nearly flat in R0 above a cliff, so a normal approximation would mislead.
Instead log R0 is laid on an adaptive grid, and the other unknowns (initial fishing, recruitment
deviations), which are near normal given R0, are fitted at each node by Gauss-Newton. Proposals
from that approximation are weighted by the true posterior, so the draws are exact in the limit.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from pydantic import model_validator
from scipy import special

from estimators.priors import Distribution, Parameter, ParameterOrZero, quantile
from estimators.protocol import Convergence, FitError
from operating_models import trajectory as column
from operating_models.age_population import AgePopulation
from operating_models.errors import InputError
from operating_models.history import AgeHistory, Replay, StartSettings
from operating_models.observations import Observations
from operating_models.settings import Array, LogSd

SHORTFALL_WEIGHT = 100.0  # Steers the optimiser to feasible histories; draws must be wholly so.
DEPTH = 10.0  # The grid ignores log densities this far below the best.
TIGHT_CATCH_SD = 0.05
MOST_PROPOSALS = 40_000


class AspmSettings(StartSettings):
    """An age-structured model with unknown scale."""

    r0: Parameter
    """Unfished recruitment: thousands of fish if weights are kg and catch is tonnes."""
    initial_f: ParameterOrZero | None = None
    """Equilibrium F before the first year, in place of `initial_catch`. Default: unfished."""
    fixed_sd: LogSd = 0.0
    """Added to every index SE in quadrature."""

    @model_validator(mode="after")
    def _has_one_start(self) -> Self:
        self._require_one("initial_f", "initial_catch", optional=True)
        return self

    def initial_fishing(self, scores: Array) -> Array:
        """The initial catch, if one is given, or else the initial F, at standard normal scores."""
        if self.initial_catch:
            return self.initial_catch * np.exp(self.initial_catch_sd * scores)
        return quantile(self.initial_f or 0.0, special.ndtr(scores))


class Evaluation(NamedTuple):
    """Histories, and residuals whose half sum of squares is minus the log density given R0."""

    replay: Replay[AgePopulation]
    scores: Array
    deviations: Array
    log_q: Array
    index_residuals: Array
    residuals: Array

    @property
    def cost(self) -> Array:
        """Minus the log density, without the prior on R0."""
        return 0.5 * np.einsum("ij,ij->i", self.residuals, self.residuals)


class Nodes(NamedTuple):
    """The best scores at each log R0, the precision about them, and the log density left."""

    log_r0: Array
    scores: Array
    precision: Array
    density: Array


class Weighted(NamedTuple):
    """Proposals, and those chosen among them as equally likely draws."""

    proposals: Evaluation
    chosen: Array
    rejected: int
    convergence: Convergence


@dataclass
class AspmPosterior:
    """The unknowns are log R0 and standard normal scores: initial fishing, then deviations."""

    settings: AspmSettings
    history: AgeHistory
    data: Observations
    estimate_deviations: bool = False
    fixed_deviations: Array | None = None

    def __post_init__(self) -> None:
        self.years, self.columns = self.data.observed
        self.sd = np.hypot(self.data.se[self.years, self.columns], self.settings.fixed_sd)
        if not len(self.years):
            raise InputError("there are no index values to fit")
        if not self.sd.all():
            name = self.data.index_names[self.columns[self.sd.argmin()]]
            raise InputError(f"index '{name}' has no error variance. Give data.se or fixed_sd")
        self.log_index = np.log(self.data.indices[self.years, self.columns])
        weights = (self.columns[:, None] == np.arange(len(self.data.index_names))) / self.sd[:, None] ** 2
        self.q_weights = weights / np.maximum(weights.sum(axis=0), 1e-300)
        self.size = 1 + self.estimate_deviations * len(self.data.years)

    def evaluate(self, log_r0: Array, scores: Array, fleet_years: int | None = 0) -> Evaluation:
        """Replay the history at each row of unknowns, with q at its closed-form best."""
        deviations = np.zeros((len(scores) if self.estimate_deviations else 1, len(self.data.years) + 1))
        if self.estimate_deviations:
            deviations[:, :-1] = self.settings.recruitment.deviations(scores[:, 1:])
        elif self.fixed_deviations is not None:
            deviations[:, :-1] = self.fixed_deviations
        replay = self.history.replay(
            {"r0": np.exp(log_r0), "initial": self.settings.initial_fishing(scores[:, 0])},
            deviations,
            fleet_years=fleet_years,
        )
        abundance = np.maximum(replay.path.abundance[:, self.years, self.columns], 1e-100)
        ratios = self.log_index - np.log(abundance)
        log_q = ratios @ self.q_weights
        misfit = (ratios - log_q[:, self.columns]) / self.sd
        residuals = np.column_stack([misfit, scores, SHORTFALL_WEIGHT * replay.infeasibility])
        return Evaluation(replay, scores, deviations, log_q, misfit, residuals)

    def log_prior(self, log_r0: Array) -> Array:
        """Log prior density of log R0."""
        prior = self.settings.r0
        return prior.log_density(log_r0) if isinstance(prior, Distribution) else 0 * log_r0

    def optimise(self, log_r0: Array, scores: Array) -> Nodes:
        """Gauss-Newton over the scores, at every value of log R0 at once."""
        count, size, step = len(log_r0), self.size, 1e-3
        scores, precision = scores.copy(), np.tile(np.eye(size), (count, 1, 1))
        seen = self.evaluate(log_r0, scores)
        cost, residuals = seen.cost, seen.residuals
        # The indices say next to nothing about a score that hardly moves the history.
        start = self.settings
        loose = isinstance(start.initial_f, Distribution) or (
            bool(start.initial_catch) and start.initial_catch_sd > TIGHT_CATCH_SD
        )
        active = np.arange(count if loose or size > 1 else 0)
        for _ in range(25):
            if not len(active):
                break
            nudged = (scores[active, None] + step * np.eye(size)).reshape(-1, size)
            moved = self.evaluate(np.repeat(log_r0[active], size), nudged).residuals
            slopes = (moved.reshape(len(active), size, -1) - residuals[active, None]) / step
            # The shortfall's slope steers the search, but is no curvature of the posterior.
            precision[active] = slopes[..., :-1] @ slopes[..., :-1].swapaxes(1, 2)
            normal = slopes @ slopes.swapaxes(1, 2)
            change = -np.linalg.solve(normal, slopes @ residuals[active, :, None])[..., 0]
            before = cost[active]
            start_scores = scores[active]
            for length in (1.0, 0.4, 0.1):
                trial = self.evaluate(log_r0[active], start_scores + length * change)
                better = trial.cost < cost[active]
                scores[active[better]] = (start_scores + length * change)[better]
                cost[active[better]] = trial.cost[better]
                residuals[active[better]] = trial.residuals[better]
            active = active[before - cost[active] > 0.02]
        density = self.log_prior(log_r0) - cost - 0.5 * np.linalg.slogdet(precision)[1]
        return Nodes(log_r0, scores, precision, density)

    def grid(self) -> Nodes:
        """Nodes over the prior's range, refined where the posterior has its mass."""
        ends = np.log(quantile(self.settings.r0, np.array([1e-7, 1 - 1e-7])))
        log_r0 = np.unique(np.linspace(*ends, 9))
        nodes = self.optimise(log_r0, np.zeros((len(log_r0), self.size)))
        for _ in range(20 if len(log_r0) > 1 else 0):
            width, height = np.diff(nodes.log_r0), nodes.density - nodes.density.max()
            top = np.maximum(height[1:], height[:-1])
            mass, relevant = width * np.exp(top), top > -DEPTH
            steep = (np.abs(np.diff(height)) > 2) & (mass > 0.02 * mass.sum())
            split = np.flatnonzero(steep | (relevant & (width > width[relevant].sum() / 4.5)))
            if not len(split):
                break
            middle = nodes.log_r0[split] + width[split] / 2
            added = self.optimise(middle, nodes.scores[split + (height[split + 1] > height[split])])
            order = np.argsort(np.append(nodes.log_r0, middle))
            nodes = Nodes(*(np.concatenate(pair)[order] for pair in zip(nodes, added, strict=True)))
        return nodes

    def sample(self, ess: int, rng: np.random.Generator) -> Weighted:
        """Draw more and more proposals until their effective number reaches `ess`."""
        nodes = self.grid()
        count = 2 * math.ceil(ess / 8 if self.size == 1 else ess * 0.75)
        while True:
            log_r0, scores, log_proposal = _propose(nodes, count, rng)
            seen = self.evaluate(log_r0, scores, fleet_years=None)
            feasible = seen.replay.infeasibility == 0
            log_weight = np.where(feasible, self.log_prior(log_r0) - seen.cost - log_proposal, -np.inf)
            if not feasible.any():
                raise FitError(
                    f"none of {count} draws can take the recorded catch. Allow a larger r0, or "
                    "check the units of catch, weight and r0"
                )
            weight = special.softmax(log_weight)
            achieved = _effective_size(weight, log_r0, seen.replay.path.annual[:, -1])
            if achieved >= ess or count >= MOST_PROPOSALS:
                break
            count = min(2 * math.ceil(count * np.clip(0.65 * ess / achieved, 0.75, 4)), MOST_PROPOSALS)
        kept = max(ess, min(count, 2 * ess))
        chosen = np.searchsorted(np.cumsum(weight), (np.arange(kept) + rng.random()) / kept)
        chosen = np.minimum(chosen, np.flatnonzero(feasible)[-1])
        least = min(ess, 400)
        problem = f"the effective sample size is {achieved:.0f}, below {least}"
        state = Convergence(problem=problem if achieved < least else "", ess=achieved)
        return Weighted(seen, chosen, int((~feasible).sum()), state)


def _propose(nodes: Nodes, count: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Stratified log R0 in rising order, scores about its node's best, and the log density."""
    log_r0, log_density = np.full(count, nodes.log_r0[0]), np.zeros(count)
    place = np.zeros(count)
    if len(nodes.log_r0) > 1:
        steps = np.arange(len(nodes.log_r0))
        edges = np.interp(np.arange(8 * steps[-1] + 1) / 8, steps, nodes.log_r0)
        floor = np.maximum(nodes.density - nodes.density.max(), -DEPTH)
        height = np.exp(np.interp((edges[1:] + edges[:-1]) / 2, nodes.log_r0, floor))
        cumulative = np.append(0.0, np.cumsum(height * np.diff(edges)))
        level = (np.arange(count) + rng.random(count)) / count * cumulative[-1]
        log_r0 = np.interp(level, cumulative, edges)
        log_density = np.log(height[np.searchsorted(cumulative[1:-1], level)])
        place = np.interp(log_r0, nodes.log_r0, steps)
    noise = rng.standard_normal((count, nodes.scores.shape[1]))
    below, share = place.astype(int), (place % 1)[:, None]
    above = np.minimum(below + 1, len(nodes.log_r0) - 1)
    scores = (1 - share) * nodes.scores[below] + share * nodes.scores[above]
    nearest, roots = np.rint(place).astype(int), np.linalg.cholesky(nodes.precision)
    inverse = np.linalg.inv(roots)
    for node in np.unique(nearest):
        scores[nearest == node] += noise[nearest == node] @ inverse[node]
    log_scale = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)[nearest]
    return log_r0, scores, log_density + log_scale - 0.5 * (noise**2).sum(axis=1)


def _effective_size(weight: Array, log_r0: Array, last_year: Array) -> float:
    """How many independent draws would estimate scale, status and fishing as well.

    The variance of a stratified mean is estimated, on the high side, from neighbouring pairs of
    strata. The result is capped at eight times Kish's figure, which guards the tails.
    """
    size = 8 / (weight @ weight)
    stock = np.log(np.maximum(last_year[:, column.SB], 1e-300)) - log_r0
    for values in (log_r0, stock, last_year[:, column.F]):
        centred = values - weight @ values
        influence = weight * centred
        error = ((influence[::2] - influence[1::2]) ** 2).sum()
        if np.ptp(values) > 1e-9:
            size = min(size, influence @ centred / max(error, 1e-300))
    return float(size)
