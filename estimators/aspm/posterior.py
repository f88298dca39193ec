"""The posterior density of an age-structured production model, and its gradient.

The unknowns are log R0 and some "scores", each with a standard normal prior: one for initial
fishing and, if they are estimated, one for each year's recruitment deviation.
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

SHORTFALL_WEIGHT = 100.0  # Steers the optimiser towards histories that can take the catch.
TIGHT_CATCH_SD = 0.05  # An initial catch known this well is not worth optimising over.

# Columns of the scores.
INITIAL_SCORE = 0
DEVIATION_SCORES = slice(1, None)
# Columns of a point: the score of R0 under its prior, followed by the scores above.
R0_SCORE = 0
OTHER_SCORES = slice(1, None)
# The last column of this posterior's residuals is the penalty on catch that was not taken.
SHORTFALL_RESIDUAL = -1


class HistoryFits(NamedTuple):
    """Histories, and residuals whose half sum of squares is minus the log density given R0."""

    replay: Replay[AgePopulation]
    scores: Array  # (draw, score)
    deviations: Array  # (draw or 1, year + 1) of recruitment
    log_q: Array  # (draw, index)
    index_residuals: Array  # (draw, index value) in SDs
    residuals: Array  # (draw, residual): the index residuals, the scores, and then the penalties

    @property
    def cost(self) -> Array:
        """Minus the log density, without the prior on R0."""
        return 0.5 * np.einsum("ij,ij->i", self.residuals, self.residuals)


@dataclass
class AspmPosterior:
    """The posterior for one set of data.

    `years` and `columns` locate the index values in the data, and `size` is the number of scores.
    """

    settings: AgeModelSettings
    history: AgeHistory
    data: Observations
    estimate_deviations: bool = False
    fixed_deviations: Array | None = None
    # How many of the last residuals are penalties. They guide the search, but are left out of
    # the precision that draws are made with.
    penalties: ClassVar[int] = 1

    def __post_init__(self) -> None:
        self.history = self.history.merged()
        self.years, self.columns = self.data.observed
        self.sd = np.hypot(self.data.se[self.years, self.columns], self.settings.fixed_sd)
        if not len(self.years):
            raise InputError("there are no index values to fit")
        if not self.sd.all():
            raise InputError(self.data.without_variance(self.columns[self.sd.argmin()], "fixed_sd"))
        self.log_index = np.log(self.data.indices[self.years, self.columns])
        of_index = self.columns[:, None] == np.arange(len(self.data.index_names))
        weights = of_index / self.sd[:, None] ** 2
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
            deviations[:, :-1] = self.settings.recruitment.deviations(scores[:, DEVIATION_SCORES])
        elif self.fixed_deviations is not None:
            deviations[:, :-1] = self.fixed_deviations
        initial = self.settings.initial_fishing(scores[:, INITIAL_SCORE])
        unknowns = {"r0": np.exp(log_r0), "initial": initial}
        replay = self.history.replay(unknowns, deviations, fleet_years=fleet_years)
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
        """The log posterior (draw,) and its gradient (draw, 1 + score) at some points."""
        count, years, step = len(points), len(self.data.years), 1e-4
        r0_score, scores = points[:, R0_SCORE], points[:, OTHER_SCORES]
        log_r0 = self.log_r0(r0_score)
        fits = self.evaluate(log_r0, scores, fleet_years=years)
        by_abundance, directly = self.slopes(fits)

        # The first year's numbers depend on only three unknowns, so finite differences are cheap:
        # the draws are started as they are, and then with each of the three nudged in turn.
        r0_nudge, initial_nudge, deviation_nudge = step * np.repeat(np.eye(4)[1:], count, axis=1)
        initial_scores = np.tile(scores[:, INITIAL_SCORE], 4) + initial_nudge
        unknowns = {
            "r0": np.exp(np.tile(log_r0, 4) + r0_nudge),
            "initial": self.settings.initial_fishing(initial_scores),
        }
        first_deviation = np.tile(fits.replay.population.first_deviation, 4) + deviation_nudge
        started = self.history.start(unknowns, first_deviation).population
        first = started.state.reshape(4, count, -1)
        numbers, nudged_numbers = first[0], first[1:]
        adjoint = self.history.gradient(fits.replay, numbers, by_abundance)
        r0_through_first, by_initial, by_first_deviation = (
            np.einsum("kdc,dc->kd", nudged_numbers - numbers, adjoint.by_first_numbers) / step
        )

        gradient = -points  # That of the standard normal priors.
        by_log_r0 = adjoint.by_log_r0 + r0_through_first + directly
        gradient[:, R0_SCORE] += by_log_r0 * (self.log_r0(r0_score + step) - log_r0) / step
        by_scores = gradient[:, OTHER_SCORES]  # A view.
        by_scores[:, INITIAL_SCORE] += by_initial
        if self.estimate_deviations:
            adjoint.by_deviations[:, 0] = by_first_deviation
            by_scores[:, DEVIATION_SCORES] += adjoint.by_deviations @ self._deviation_slopes
        return -fits.cost - 0.5 * r0_score**2, gradient

    def slopes(self, fits: HistoryFits) -> tuple[Array, Array]:
        """The log likelihood's gradient in abundance, and in log R0 with abundance held still."""
        by_abundance = np.zeros_like(fits.replay.path.abundance)
        abundance = np.maximum(fits.replay.path.abundance[:, self.years, self.columns], 1e-100)
        by_abundance[:, self.years, self.columns] = fits.index_residuals / self.sd / abundance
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

    def span(self) -> Array:
        """The least and greatest log R0 that the grid covers."""
        return np.log(quantile(self.settings.r0, np.array([1e-7, 1 - 1e-7])))


def limits_reached(settings: AgeModelSettings, r0: Array, initial_f: Array) -> list[str]:
    """A sentence for each limit of a prior that holds these draws back."""
    return [
        *pressed_limits("r0", r0, settings.r0),
        *pressed_limits("initial_f", initial_f, settings.initial_f or 0.0),
    ]
