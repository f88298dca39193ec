"""R0 for draws from the priors, where scale is stated as unfished biomass, MSY or status.

Each draw takes a value from the stated prior, and R0 is solved to give it. No stock ends higher
than it would have with no catch, and that depends on its recruitments. So a draw that falls short
of its status keeps the status, and takes other recruitments.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from estimators.age_model.scale.pasts import Measured, Pasts
from mse.conditioning.fits import Draws, final_states
from operating_models.age_structured.history import AgeHistory
from operating_models.age_structured.settings import STATUS_KEYS, AgeModelSettings
from operating_models.common.errors import InputError
from operating_models.common.priors import Distribution, quantile
from operating_models.common.settings import Array
from operating_models.dynamics.trajectory import SB
from operating_models.stock.at_age import unfished_cells

SURVEYED = 400  # Draws that show which statuses can be reached.
STEPS = 200
TRIED = 64  # Draws, from end to end of the prior, of which some must take the catch.
FARTHEST = 3.7  # Those ends, as normal scores.
LEAST_WITHIN_REACH = 0.05  # Of a prior on status.
MOST_REDRAWS = 2000


@dataclass(frozen=True, eq=False)
class DrawnPasts(Pasts):
    """Draws that the operating model's own dynamics replay."""

    draws: Draws

    def __len__(self) -> int:
        return len(self.draws["deviations"])

    def measure(self, log_r0: Array, rows: Array) -> Measured:
        draws = {key: values[rows] for key, values in self.draws.items()} | {"r0": np.exp(log_r0)}
        if self.key == "current_depletion":
            ends = final_states(self.history, draws, None)
            return Measured(np.log(np.maximum(ends.depletion, 1e-300)), ends.feasible)
        replay = self.history.replay(draws, np.pad(draws["deviations"], ((0, 0), (0, 1))))
        replay.population.set_references(self.history.fleet_pattern(replay.path))
        log_values = self._log_values(replay.population, replay.path.annual[:, -1, SB])
        return Measured(log_values, replay.infeasibility == 0)


@dataclass(frozen=True, eq=False)
class StatedScale:
    """An age-structured model's prior on scale, in whatever terms it is given."""

    settings: AgeModelSettings
    history: AgeHistory
    deviations: Array | None  # Given, and so not drawn.

    def _others(self, scores: Array, rng: np.random.Generator) -> Draws:
        """All but R0, given the normal scores (draw, year) of the deviations."""
        settings, count = self.settings, len(scores)
        return {
            "initial": settings.initial_fishing(rng.standard_normal(count)),
            "deviations": settings.recruitment.deviations(scores)
            if self.deviations is None
            else np.tile(self.deviations, (count, 1)),
            "effort_scale": quantile(getattr(settings, "effort_scale", 1.0), rng.random(count)),
        }

    def _pasts(self, count: int, rng: np.random.Generator) -> DrawnPasts:
        others = self._others(rng.standard_normal((count, len(self.history.years))), rng)
        return DrawnPasts(self.settings.scale_key, self.history, others)

    @cached_property
    def highest(self) -> float:
        """The highest value that is within reach. Only a status has one."""
        if self.settings.scale_key not in STATUS_KEYS:
            return np.inf
        return float(np.exp(self._pasts(SURVEYED, np.random.default_rng(0)).highest_status()))

    @property
    def share_within_reach(self) -> float:
        """The share of the prior below `highest`."""
        prior = self.settings.scale
        if np.isinf(self.highest):
            return 1.0
        if isinstance(prior, Distribution):
            return float(prior.cdf(np.array(min(self.highest, prior.support[1]) + 1e-300)))
        return float(prior < self.highest)

    def draws(self, count: int, rng: np.random.Generator) -> Draws:
        """Independent draws from the priors. Some may not take the catch."""
        if self.settings.scale_key == "r0":
            scores = rng.standard_normal((count, len(self.history.years)))
            r0 = quantile(self.settings.scale, rng.random(count))
            return {"r0": r0} | self._others(scores, rng)
        self.require_reachable()
        return self._solved(rng.random(count), rng)[0]

    @cached_property
    def survey(self) -> tuple[Array, Array]:
        """R0 at even steps through a prior on MSY or status, and whether each takes the catch."""
        levels = (np.arange(STEPS) + 0.5) / STEPS
        draws, found = self._solved(levels, np.random.default_rng(0))
        return draws["r0"], found

    def _solved(self, levels: Array, rng: np.random.Generator) -> tuple[Draws, Array]:
        """Draws at some levels of the prior, and whether each has the value that it was to have."""
        key, stock = self.settings.scale_key, self.history.stock
        values = quantile(self.settings.scale, levels * self.share_within_reach)
        pasts = self._pasts(len(levels), rng)
        if key == "unfished_biomass":
            r0 = values / (unfished_cells(stock) @ stock.weight)
            return {"r0": r0} | pasts.draws, np.ones(len(r0), dtype=bool)
        if key in STATUS_KEYS:
            pasts = self._reaching(pasts, np.log(values), lambda count: self._pasts(count, rng))
        log_r0, found = pasts.solve(np.log(values))
        draws = {"r0": np.exp(log_r0)} | pasts.draws
        if not found.all():  # A stock with some other value must not pass for a draw.
            passes = ~found & final_states(self.history, draws, None).feasible
            draws["r0"][passes] = np.exp(pasts.limits[0])
        return draws, found

    @staticmethod
    def _reaching(
        pasts: DrawnPasts, log_values: Array, more: Callable[[int], DrawnPasts]
    ) -> DrawnPasts:
        """The pasts, with others in place of those that would end too low even with no catch."""
        draws, short = pasts.draws, np.flatnonzero(~(pasts.ceilings >= log_values))
        for _ in range(MOST_REDRAWS):
            if not len(short):
                break
            others = more(len(short))
            for key, values in others.draws.items():
                draws[key][short] = values
            short = short[~(others.ceilings >= log_values[short])]
        return DrawnPasts(pasts.key, pasts.history, draws)

    def require_reachable(self) -> None:
        """Refuse a status or an MSY that no stock has, of those that can take the catch."""
        if self.problem:
            raise InputError(self.problem)

    @cached_property
    def problem(self) -> str:
        """Why it is refused, if it is."""
        key, prior, rng = self.settings.scale_key, self.settings.scale, np.random.default_rng(0)
        if key in ("r0", "unfished_biomass"):
            return ""
        stated = f"{key} is {'about ' * isinstance(prior, Distribution)}"
        stated += f"{quantile(prior, np.array(0.5)):.3g}, but"
        if self.share_within_reach < LEAST_WITHIN_REACH:
            return (
                f"{stated} however large the stock, it hardly ends above {self.highest:.2f} in "
                f"{self.history.years[-1]}. Give a lower status, as a ratio and not a percentage, "
                "or check the initial F and any recruitment deviations"
            )
        for count in (1, TRIED, SURVEYED):  # The first is nearly always enough.
            scores = np.linspace(0 if count == 1 else -FARTHEST, FARTHEST, count)
            if self._solved(special.ndtr(scores), rng)[1].any():
                return ""
        least = self._least(self._pasts(TRIED, rng))
        if not np.isfinite(least):
            return f"no stock can take the recorded catch, whatever its {key}. Lower the initial F"
        return (
            f"{stated} the smallest stocks that can take the recorded catch have about "
            f"{least:.3g}. Raise it, or check the units and the catch"
        )

    @staticmethod
    def _least(pasts: DrawnPasts) -> float:
        """The lowest value of a stock that only just takes the catch."""
        rows = np.arange(len(pasts))
        low, high = (np.full(len(rows), own) for own in pasts.limits)
        least = np.full(len(rows), np.inf)
        for _ in range(25):
            middle = (low + high) / 2
            value, feasible = pasts.measure(middle, rows)
            least = np.fmin(least, np.where(feasible, value, np.inf))
            low, high = np.where(feasible, low, middle), np.where(feasible, middle, high)
        return float(np.exp(least.min()))
