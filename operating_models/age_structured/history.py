"""The fished past of an age-structured stock."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from operating_models.age_structured.arrays import Gradients, InitialConditions, InitialDraws
from operating_models.age_structured.population import AgePopulation
from operating_models.age_structured.settings import StartSettings
from operating_models.common.errors import InputError
from operating_models.common.settings import Array, by_name
from operating_models.dynamics.history import History, RegimeShift, Replay, Start, regime_by_year
from operating_models.stock.at_age import Stock


@dataclass(frozen=True, kw_only=True, eq=False)
class AgeHistory(History):
    """Its unknowns are `r0` and `initial`: the initial catch if settings give one, else F."""

    settings: StartSettings
    stock: Stock
    early: Array | None = None  # Multipliers of the first year's numbers at age.

    @cached_property
    def _initial_rates(self) -> Array:
        """Each fleet's share (fleet,) of the F before the first year."""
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

    def start(self, unknowns: dict[str, Array], deviation: Array) -> Start[AgePopulation]:
        conditions = InitialConditions(
            fleet_rates=self._initial_rates,
            age_multipliers=np.ones(self.stock.ages) if self.early is None else self.early,
            unfished_recruits=self.settings.initial_recruitment == "unfished",
            fishing_is_catch=bool(self.settings.initial_catch),
        )
        r0 = unknowns["r0"]
        draws = InitialDraws(r0, unknowns["initial"], deviation + np.zeros(len(r0)))
        return AgePopulation.at_equilibrium(
            self.stock, self.settings.recruitment, conditions, draws
        )

    def merged(self) -> "AgeHistory":
        """The same catch history, quicker to run, with fleets of the same gear and unit as one."""
        stock = self.stock
        gear = np.column_stack([stock.selectivity, stock.catch_weight, self.in_numbers])
        first_with_gear: dict[bytes, int] = {}
        leaders = np.array(
            [first_with_gear.setdefault(row.tobytes(), n) for n, row in enumerate(gear)]
        )
        kept = np.array(list(first_with_gear.values()))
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
        self, replay: Replay[AgePopulation], first_numbers: Array, by_abundance: Array
    ) -> Gradients:
        """Carry a gradient in abundance (draw, year, index) back to the unknowns.

        The replay must have kept the fleets of every year. `first_numbers` is (draw, cell).
        """
        from operating_models.age_structured.adjoint_kernel import backpropagate

        population, path = replay.population, replay.path
        gradients = Gradients(
            by_first_numbers=np.empty_like(first_numbers),
            by_deviations=np.zeros(path.annual.shape[:2]),
            by_log_r0=np.zeros(len(first_numbers)),
        )
        backpropagate(
            self.stock,
            population.r0,
            first_numbers,
            self.in_numbers,
            population.past[0],
            path,
            by_abundance,
            gradients,
        )
        return gradients

    def shift(self, years: Array) -> RegimeShift:
        multipliers = regime_by_year(self.regime, years)
        return RegimeShift(offset=np.log(multipliers.recruitment), scaling=multipliers.mortality)

    def future_errors(self, unknowns: dict[str, Array], last: Array, scores: Array) -> Array:
        return self.settings.recruitment.deviations(scores, last)
