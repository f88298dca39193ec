"""The posterior of an age-structured production model, and a map of where its mass lies.

The likelihood is often nearly flat in R0 above a cliff, so a normal approximation would mislead.
Instead log R0 is laid on an adaptive grid, and the other unknowns (initial fishing, recruitment
deviations), which are near normal given R0, are fitted at each node by Gauss-Newton.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from estimators.diagnostics.prior_limits import pressed_limits
from operating_models.age_structured.history import AgeHistory
from operating_models.age_structured.population import AgePopulation
from operating_models.age_structured.settings import AgeModelSettings
from operating_models.common.errors import InputError
from operating_models.common.priors import Distribution, quantile
from operating_models.common.settings import Array
from operating_models.dynamics.history import Replay
from operating_models.fishery.observations import Observations

SHORTFALL_WEIGHT = 100.0  # Steers the optimiser to feasible histories; draws must be wholly so.
DEPTH = 10.0  # The grid ignores log densities this far below the best.
TIGHT_CATCH_SD = 0.05
NARROWEST = 5e-4  # In log R0: the search for a hidden peak stops at this width.


class HistoryFits(NamedTuple):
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
    residuals: Array

    def might_hide_a_peak(self) -> Array:
        """Whether each interval could rise well above both its ends, and rival the best node.

        A stock that only just survived its catch can fit far better than a slightly larger one,
        in a peak too narrow for the densities at the nodes to hint at. The residuals do show it:
        if they swing a long way between two nodes, they may pass close to zero on the way.
        """
        size = np.linalg.norm(self.residuals, axis=1)
        swing = np.linalg.norm(np.diff(self.residuals, axis=0), axis=1)
        closest = (size[1:] + size[:-1] - swing) / 2
        perfect = self.density + size**2 / 2  # What each node would have with no misfit.
        hope = np.maximum(perfect[1:], perfect[:-1]) - closest**2 / 2
        ends = np.maximum(self.density[1:], self.density[:-1])
        rival = hope > np.maximum(ends + DEPTH / 2, self.density.max() - DEPTH / 2)
        return rival & (np.diff(self.log_r0) > NARROWEST)


@dataclass
class AspmPosterior:
    """The unknowns are log R0 and standard normal scores: initial fishing, then deviations."""

    settings: AgeModelSettings
    history: AgeHistory
    data: Observations
    estimate_deviations: bool = False
    fixed_deviations: Array | None = None
    # The last residuals, such as the shortfall, steer the search but are no curvature to draw by.
    steering: ClassVar[int] = 1

    def __post_init__(self) -> None:
        self.history = self.history.merged()
        self.years, self.columns = self.data.observed
        self.sd = np.hypot(self.data.se[self.years, self.columns], self.settings.fixed_sd)
        if not len(self.years):
            raise InputError("there are no index values to fit")
        if not self.sd.all():
            raise InputError(self.data.without_variance(self.columns[self.sd.argmin()], "fixed_sd"))
        self.log_index = np.log(self.data.indices[self.years, self.columns])
        weights = (self.columns[:, None] == np.arange(len(self.data.index_names))) / self.sd[
            :, None
        ] ** 2
        self.q_weights = weights / np.maximum(weights.sum(axis=0), 1e-300)
        self.size = 1 + self.estimate_deviations * len(self.data.years)
        # The indices say next to nothing about a score that hardly moves the history.
        start = self.settings
        loose_catch = bool(start.initial_catch) and start.initial_catch_sd > TIGHT_CATCH_SD
        self.needs_optimising = (
            self.estimate_deviations or loose_catch or isinstance(start.initial_f, Distribution)
        )

    def evaluate(self, log_r0: Array, scores: Array, fleet_years: int | None = 0) -> HistoryFits:
        """Replay the history at each row of unknowns, with q at its closed-form best."""
        deviations = np.zeros(
            (len(scores) if self.estimate_deviations else 1, len(self.data.years) + 1)
        )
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
        return HistoryFits(replay, scores, deviations, log_q, misfit, residuals)

    def log_r0(self, scores: Array) -> Array:
        """Log R0 at standard normal scores of its prior."""
        return np.log(quantile(self.settings.r0, special.ndtr(np.clip(scores, -8, 8))))

    def log_density(self, points: Array) -> tuple[Array, Array]:
        """Log posterior and gradient for rows of R0's prior score followed by the other scores."""
        count, years, step = len(points), len(self.data.years), 1e-4
        log_r0, scores = self.log_r0(points[:, 0]), points[:, 1:]
        seen = self.evaluate(log_r0, scores, fleet_years=years)
        first_deviation = seen.replay.population.first_deviation
        by_abundance, directly = self.slopes(seen)
        # The first year's numbers hang on three things, and differences are cheap for those.
        nudges = step * np.repeat(np.eye(4)[1:], count, axis=1)
        unknowns = {
            "r0": np.exp(np.tile(log_r0, 4) + nudges[0]),
            "initial": self.settings.initial_fishing(np.tile(scores[:, 0], 4) + nudges[1]),
        }
        start = self.history.start(unknowns, np.tile(first_deviation, 4) + nudges[2])[0]
        first = start.state.reshape(4, count, -1)
        by_first, by_deviations, by_log_r0 = self.history.gradient(
            seen.replay, first[0], by_abundance
        )
        through_first = np.einsum("kdc,dc->kd", first[1:] - first[0], by_first) / step
        by_deviations[:, 0] = through_first[2]
        by_log_r0 = by_log_r0 + through_first[0] + directly
        gradient = -points
        gradient[:, 0] += by_log_r0 * (self.log_r0(points[:, 0] + step) - log_r0) / step
        gradient[:, 1] += through_first[1]
        if self.estimate_deviations:
            gradient[:, 2:] += by_deviations @ self._deviation_slopes
        return -seen.cost - 0.5 * points[:, 0] ** 2, gradient

    def slopes(self, seen: HistoryFits) -> tuple[Array, Array]:
        """The log likelihood's gradient in abundance, and in log R0 with abundance held still."""
        by_abundance = np.zeros_like(seen.replay.path.abundance)
        abundance = np.maximum(seen.replay.path.abundance[:, self.years, self.columns], 1e-100)
        by_abundance[:, self.years, self.columns] = seen.index_residuals / self.sd / abundance
        return by_abundance, np.zeros(len(abundance))

    @cached_property
    def _deviation_slopes(self) -> Array:
        """Deviations are linear in their scores; this is the slope (year, score)."""
        deviations, unit = self.settings.recruitment.deviations, np.eye(len(self.data.years))
        return (deviations(unit) - deviations(0 * unit)).T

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
        active = np.arange(count if self.needs_optimising else 0)
        for _ in range(25):
            if not len(active):
                break
            nudged = (scores[active, None] + step * np.eye(size)).reshape(-1, size)
            moved = self.evaluate(np.repeat(log_r0[active], size), nudged).residuals
            slopes = (moved.reshape(len(active), size, -1) - residuals[active, None]) / step
            curving = slopes[..., : -self.steering]
            precision[active] = curving @ curving.swapaxes(1, 2)
            normal = slopes @ slopes.swapaxes(1, 2)
            change = -np.linalg.solve(normal, slopes @ residuals[active, :, None])[..., 0]
            before = cost[active]
            start_scores = scores[active]
            for length in (1.0, 0.4, 0.1, 0.02):
                trial = self.evaluate(log_r0[active], start_scores + length * change)
                better = trial.cost < cost[active]
                scores[active[better]] = (start_scores + length * change)[better]
                cost[active[better]] = trial.cost[better]
                residuals[active[better]] = trial.residuals[better]
            # Far below the best node, a rough optimum is all that the grid needs.
            active = active[before - cost[active] > 0.05 + 0.05 * (cost[active] - cost.min())]
        density = self.log_prior(log_r0) - cost - 0.5 * np.linalg.slogdet(precision)[1]
        return Nodes(log_r0, scores, precision, density, residuals)

    def _refit(self, nodes: Nodes, log_r0: Array, lower: Array, upper: Array) -> Nodes:
        """Optimise at new values, from whichever guess the neighbouring nodes make best."""
        beyond = np.minimum(upper + 1, len(nodes.log_r0) - 1)
        gap = np.maximum(nodes.log_r0[beyond] - nodes.log_r0[upper], 1e-12)
        reach = np.minimum((nodes.log_r0[upper] - log_r0) / gap, 4.0)[:, None]
        low, high = nodes.scores[lower], nodes.scores[upper]
        guesses = np.stack([high, (low + high) / 2, high + reach * (high - nodes.scores[beyond])])
        if not self.needs_optimising:
            return self.optimise(log_r0, high)
        cost = self.evaluate(np.tile(log_r0, 3), guesses.reshape(-1, self.size)).cost
        best = cost.reshape(3, -1).argmin(axis=0)
        return self.optimise(log_r0, guesses[best, np.arange(len(best))])

    def span(self) -> Array:
        """The least and greatest log R0 that the grid covers."""
        return np.log(quantile(self.settings.r0, np.array([1e-7, 1 - 1e-7])))

    def grid(self) -> Nodes:
        """Nodes over the prior's range, refined where the posterior has its mass."""
        ends = self.span()
        log_r0 = np.unique(np.linspace(ends[0], ends[1], 9))
        nodes = self.optimise(log_r0, np.zeros((len(log_r0), self.size)))
        for _ in range(30 if len(log_r0) > 1 else 0):
            width, height = np.diff(nodes.log_r0), nodes.density - nodes.density.max()
            top = np.maximum(height[1:], height[:-1])
            mass, relevant = width * np.exp(top), top > -DEPTH
            steep = (np.abs(np.diff(height)) > 2) & (mass > 0.02 * mass.sum())
            coarse = relevant & (width > width[relevant].sum() / 4.5)
            split = np.flatnonzero(steep | coarse | nodes.might_hide_a_peak())
            # What looks like the cliff may be only a search that started from a collapsed stock.
            doubtful = np.flatnonzero(relevant & (np.diff(height) > DEPTH) & self.needs_optimising)
            log_r0 = np.append(nodes.log_r0[split] + width[split] / 2, nodes.log_r0[doubtful])
            if not len(log_r0):
                break
            lower = np.append(split, doubtful)
            added = self._refit(nodes, log_r0, lower, lower + 1)
            if not len(split) and (added.density < nodes.density[doubtful] + 1).all():
                break
            both = Nodes(*map(np.concatenate, zip(nodes, added, strict=True)))
            order = np.lexsort((-both.density, both.log_r0))
            order = order[np.unique(both.log_r0[order], return_index=True)[1]]
            nodes = Nodes(*(values[order] for values in both))
        return nodes


def limits_reached(settings: AgeModelSettings, r0: Array, initial_f: Array) -> list[str]:
    """A sentence for each limit of a prior that holds these draws back."""
    return [
        *pressed_limits("r0", r0, settings.r0),
        *pressed_limits("initial_f", initial_f, settings.initial_f or 0.0),
    ]
