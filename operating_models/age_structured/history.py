"""The fished past of an age-structured stock."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from operating_models.age_structured.population import AgePopulation
from operating_models.age_structured.settings import StartSettings
from operating_models.common.errors import InputError
from operating_models.common.settings import Array, by_name
from operating_models.dynamics.history import History, Replay, regime_by_year
from operating_models.stock.at_age import Stock


@dataclass(frozen=True, kw_only=True, eq=False)
class AgeHistory(History):
    """Its unknowns are `r0` and `initial`: the initial catch if settings give one, else F."""

    settings: StartSettings
    stock: Stock
    early: Array | None = None  # Multipliers of the first year's numbers at age.

    @cached_property
    def _initial_rates(self) -> Array:
        given = self.settings.initial_fleets
        if given is not None:
            rates = by_name(given, self.fleets, 0.0, "initial_fleets")
        else:  # Catch over the unfished weight exposed is close to F.
            exposed = np.where(
                self.in_numbers[:, None], self.stock.selectivity, self.stock.catch_weight
            )
            age = np.arange(exposed.shape[1]) % self.stock.ages
            rates = self.removals[self.removals.any(axis=1).argmax()]
            if not self.by_effort:
                rates = rates / (exposed @ np.exp(-self.stock.mortality * age))
        if not rates.any():
            raise InputError("no fleet fishes, in initial_fleets or in the catch")
        return rates / rates.sum()

    def start(self, unknowns: dict[str, Array], deviation: Array) -> tuple[Any, Array, Array]:
        setup = (
            self._initial_rates,
            np.ones(self.stock.ages) if self.early is None else self.early,
            self.settings.initial_recruitment == "unfished",
            bool(self.settings.initial_catch),
        )
        draws = (unknowns["r0"], unknowns["initial"], deviation + np.zeros(len(unknowns["r0"])))
        return AgePopulation.at_equilibrium(self.stock, self.settings.recruitment, setup, draws)

    def merged(self) -> "AgeHistory":
        """The same catch history, quicker to run, with fleets of the same gear and unit as one."""
        stock = self.stock
        gear = np.column_stack([stock.selectivity, stock.catch_weight, self.in_numbers])
        seen: dict[bytes, int] = {}
        leaders = np.array([seen.setdefault(row.tobytes(), n) for n, row in enumerate(gear)])
        kept = np.array(list(seen.values()))
        members, names = 1.0 * (leaders[:, None] == kept), tuple(self.fleets[n] for n in kept)
        initial = dict(zip(names, self._initial_rates @ members, strict=True))
        by_fleet = ("selectivity", "catch_weight", "peak_selectivity")
        return replace(
            self,
            settings=self.settings.model_copy(update={"initial_fleets": initial}),
            stock=stock._replace(**{key: getattr(stock, key)[kept] for key in by_fleet}),
            fleets=names,
            removals=self.removals @ members,
            in_numbers=self.in_numbers[kept],
        )

    def gradient(
        self, replay: Replay[AgePopulation], first: Array, by_abundance: Array
    ) -> tuple[Array, Array, Array]:
        """From a gradient in abundance to those in the `first` numbers, deviations and log R0.

        The replay must have all its fleet detail. What acts through the first numbers is left out.
        """
        from operating_models.age_structured.adjoint_kernel import backpropagate

        population, path = replay.population, replay.path
        outputs = np.empty_like(first), np.zeros(path.annual.shape[:2]), np.zeros(len(first))
        backpropagate(
            self.stock,
            (population.r0, first),
            (self.in_numbers, *population.past[0]),
            (path.annual, path.fleets, by_abundance),
            outputs,
        )
        return outputs

    def shift(self, years: Array) -> tuple[Array, Array]:
        recruitment, mortality = regime_by_year(self.regime, years)
        return np.log(recruitment), mortality

    def future_errors(self, unknowns: dict[str, Array], last: Array, scores: Array) -> Array:
        return self.settings.recruitment.deviations(scores, last)
