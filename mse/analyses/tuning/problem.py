"""What `tune` is asked: a procedure, one of its parameters, an objective and any constraints."""

from typing import Any

from mse.analyses.tuning.objectives import check_constraints
from mse.analyses.tuning.search import Bounds
from mse.assembly.procedures import (
    ProcedureBuilder,
    expand_families,
    flattened,
    listed_values,
    with_values,
)
from mse.management.rules import RULES
from mse.scenario.editing import Raw
from mse.scenario.loading import Scenario
from operating_models.common.errors import InputError, suggest, warn

ABSOLUTE_RATE_BOUNDS = Bounds(0.001, 0.9)
WIDENING, MOST_WIDENINGS = 4, 3  # The factor by which a default bound moves out, and how often.


class TuningProblem:
    """The procedure, the parameter and its range, for a scenario that comes from `with_aim`."""

    def __init__(self, scenario: Scenario, builder: ProcedureBuilder) -> None:
        self.scenario, self.builder = scenario, builder
        settings = scenario.settings.tuning
        check_constraints(scenario)
        self.objectives = scenario.settings.objectives
        self.aim = str(settings.objective)  # The name of the objective to tune to.
        self.required = list(dict.fromkeys([self.aim, *settings.constraints]))
        # Total mortality is reported up to this year: the aim's, or else a constraint's.
        self.rebuilding_year = next(
            filter(None, (self.objectives[n].by for n in self.required)), None
        )
        name, *others = builder.procedure_names(scenario, settings.procedure)
        members = expand_families(scenario.settings.procedures, scenario.source)
        self.family, self.table = members[name]  # The key in `[procedures]`, and this member of it.
        self.procedure = builder.build_procedures(scenario, [name])[name]
        default, low, high = getattr(self.procedure.rule, "tunable", None) or ("", 0.0, 0.0)
        self.parameter = settings.parameter or default
        if not self.parameter:
            raise InputError(f"say which parameter of '{name}' to tune, and its bounds")
        self._refuse_grid_on_parameter()
        self._refuse_unknown_measure()
        blank = {self.parameter: 0.0}
        for family, table in (members[other] for other in others):
            if family == self.family and with_values(table, blank) != with_values(
                self.table, blank
            ):
                warn(f"'{family}' is a family, so its first member is tuned: '{name}'")
                break
        if self.parameter != default and not settings.bounds:
            raise InputError(f"give the bounds between which to tune '{self.parameter}'")
        self.bounds = (
            Bounds(*settings.bounds) if settings.bounds else self._default_bounds(low, high)
        )
        if self.bounds.low >= self.bounds.high:
            raise InputError("tuning bounds: give the lower value first")
        # The usual ranges suit a stock near its target, and a catch near what it can bear.
        is_usual = not settings.bounds and type(self.procedure.rule) in RULES.values()
        self.widenings_left = MOST_WIDENINGS if is_usual and self.rebuilding_year else 0

    def _default_bounds(self, low: float, high: float) -> Bounds:
        """The range that the rule declares, unless its rate is absolute or has a minimum."""
        rule = self.procedure.rule
        if not getattr(rule, "relative", True):
            low, high = ABSOLUTE_RATE_BOUNDS
        return Bounds(max(low, getattr(rule, "minimum", 0.0)), high)

    def widen(self, *, down: bool, up: bool) -> bool:
        """Move the bounds out, as far as the rule allows. Returns whether either has moved."""
        before = low, high = self.bounds
        if down and self._is_allowed(low / WIDENING):
            low /= WIDENING
        if up and self._is_allowed(high * WIDENING):
            high *= WIDENING
        self.bounds, self.widenings_left = Bounds(low, high), self.widenings_left - 1
        return self.bounds != before

    def _is_allowed(self, value: float) -> bool:
        try:
            self.builder.build_procedures(self.at(value), [self.family])
        except InputError:
            return False
        return True

    def _refuse_unknown_measure(self) -> None:
        head, _, rest = self.parameter.partition(".")
        if head == "measures" and not any(
            rest.startswith(f"{n}.") for n in self.procedure.measures
        ):
            raise InputError(
                f"'{self.parameter}' is no key of a measure of '{self.family}'. Write "
                f"measures.NAME.KEY. {suggest(rest.partition('.')[0], self.procedure.measures)}"
            )
        if head == "measures" and isinstance(
            own := flattened(self.table).get(self.parameter), dict
        ):
            raise InputError(
                f"'{self.parameter}' is a table, which one number would replace. Tune one of its "
                f"entries, such as {self.parameter}.{next(iter(own))}"
            )

    def _refuse_grid_on_parameter(self) -> None:
        """Every trial sets the parameter in every cell, which would undo a grid that varies it."""
        key, grid = f"procedures.{self.family}.{self.parameter}", self.scenario.settings.grid
        for where, changes in grid.variants.items():
            if any(key in change.keys for change in changes):
                raise InputError(
                    f"{self.scenario.source}: {where} sets {key}, so the tuned value "
                    "would be ignored there. Remove it from the grid, or tune another parameter"
                )

    def scale(self, name: str) -> float:
        """The unit of tolerance and precision: 1 for a level up to 1, and otherwise the level."""
        return max(abs(self.objectives[name].level), 1.0)

    def is_share(self, name: str) -> bool:
        """Whether an objective's statistic runs from 0 to 1."""
        return self.scenario.settings.all_statistics[self.objectives[name].statistic].is_share

    def describe(self, name: str) -> str:
        """An objective in words."""
        return f"'{name}' ({self.objectives[name].in_words()})"

    def member_table(self, table: Raw, value: float) -> Raw:
        """A table of the family's settings, narrowed to the tuned member and set to `value`."""
        member = flattened(self.table)
        fixed = {key: member.get(key, own) for key, own in listed_values(table).items()}
        return with_values(table, fixed | {self.parameter: value})

    def at(self, value: float, scenario: Scenario | None = None) -> Scenario:
        """The scenario with this procedure at one value of the parameter."""
        scenario = scenario or self.scenario
        tables = scenario.settings.procedures  # A grid cell may have changed them.
        changes = {
            "procedures": tables | {self.family: self.member_table(tables[self.family], value)}
        }
        if grid := scenario.raw.get("grid"):
            changes["grid"] = self._grid_at(grid, value)
        return scenario.changed(changes)

    def _grid_at(self, grid: Any, value: float) -> Any:
        """A grid that replaces the procedure's whole table must not drop the tuned value."""
        if not isinstance(grid, dict):
            return grid
        key = f"procedures.{self.family}"
        if grid.get("key") == key:
            return grid | {"values": [self.member_table(own, value) for own in grid["values"]]}
        return {
            name: self.member_table(own, value) if name == key else self._grid_at(own, value)
            for name, own in grid.items()
        }
