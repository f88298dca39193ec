"""What `tune` is asked: a procedure, one of its parameters, an objective and any constraints."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mse.assembly.procedures import ProcedureBuilder, expand_families
from mse.management.rules import ConstantCatch, IndexTarget
from mse.scenario.editing import Raw
from mse.scenario.grid import VARIABLE_SECTIONS
from mse.scenario.loading import Scenario
from mse.scenario.messages import validate
from mse.scenario.statistics import Objective
from operating_models.common.errors import InputError, suggest, warn

DEFAULT_OBJECTIVE = Objective(statistic="pgk", at_least=0.6)


def check_tuning(scenario: Scenario, builder: ProcedureBuilder) -> None:
    """Refuse a `[tuning]` section that names what the scenario does not have."""
    settings = scenario.settings
    if settings.tuning.procedure:
        builder.procedure_names(scenario, settings.tuning.procedure)
    known = [*settings.objectives, *settings.all_statistics]
    if (name := settings.tuning.objective) and name not in known:
        raise InputError(
            f"{scenario.source}: tuning.objective: there is no '{name}'. {suggest(name, known)}"
        )
    _check_constraints(scenario)


def _check_constraints(scenario: Scenario) -> None:
    known = scenario.settings.objectives
    for name in scenario.settings.tuning.constraints:
        if name not in known:
            hint = suggest(name, known) if known else "Define it in [objectives]"
            raise InputError(
                f"{scenario.source}: tuning.constraints: there is no objective '{name}'. {hint}"
            )


def with_aim(
    scenario: Scenario, name: str | None, level: float | None, years: Sequence[int] | None
) -> Scenario:
    """The scenario with the aim as one of its objectives, which `tuning.objective` names."""
    objectives, statistics = scenario.settings.objectives, scenario.settings.all_statistics
    name = name or scenario.settings.tuning.objective or next(iter(objectives), None)
    if name is None or name in objectives:
        table = objectives.get(name or "", DEFAULT_OBJECTIVE).model_dump(exclude_none=True)
    elif name not in statistics:
        raise InputError(
            f"there is no objective or statistic '{name}'. "
            f"{suggest(name, [*objectives, *statistics])}"
        )
    elif level is None:
        raise InputError(f"'{name}' is a statistic, so give the level to tune it to")
    else:
        table = {
            "statistic": name,
            "at_least" if statistics[name].better == "higher" else "at_most": level,
        }
    if level is not None:
        table["at_least" if "at_least" in table else "at_most"] = level
    aim = validate(Objective, table | ({"years": list(years)} if years else {}), "the objective")
    if name not in objectives:  # A new level for what an objective measures replaces the old one.
        constraints = scenario.settings.tuning.constraints
        same = (key for key, own in objectives.items() if _differ_only_in_level(own, aim))
        name = next((key for key in same if key not in constraints), aim.statistic)
    tables = scenario.raw.get("objectives", {}) | {name: aim.model_dump(exclude_none=True)}
    return scenario.changed({"objectives": tables, "tuning.objective": name})


def _differ_only_in_level(a: Objective, b: Objective) -> bool:
    return (a.statistic, a.years, a.at_most is None) == (b.statistic, b.years, b.at_most is None)


@dataclass
class Problem:
    """The procedure, the parameter and its range, for a scenario that comes from `with_aim`."""

    scenario: Scenario
    builder: ProcedureBuilder

    def __post_init__(self) -> None:
        scenario, settings = self.scenario, self.scenario.settings.tuning
        _check_constraints(scenario)
        self.objectives, self.aim = scenario.settings.objectives, str(settings.objective)
        self.required = list(dict.fromkeys([self.aim, *settings.constraints]))
        name, *others = self.builder.procedure_names(scenario, settings.procedure)
        members = expand_families(scenario.settings.procedures, scenario.source)
        self.family, self.table = members[name]
        self.procedure = self.builder.build_procedures(scenario, [name])[name]
        rule = self.procedure.rule
        default, *bounds = getattr(rule, "tunable", None) or ("", 0.0, 0.0)
        self.parameter = settings.parameter or default
        if not self.parameter:
            raise InputError(f"say which parameter of '{name}' to tune, and its bounds")
        self._require_one_value()
        blank = {self.parameter: None}
        for family, table in (members[other] for other in others):
            if family == self.family and table | blank != self.table | blank:
                warn(f"'{family}' is a family, so its first member is tuned: '{name}'")
                break
        if self.parameter != default and not settings.bounds:
            raise InputError(f"give the bounds between which to tune '{self.parameter}'")
        if not getattr(rule, "relative", True):
            bounds = [0.001, 0.9]
        self.bounds = settings.bounds or [max(bounds[0], getattr(rule, "minimum", 0.0)), bounds[1]]
        if self.bounds[0] >= self.bounds[1]:
            raise InputError("tuning bounds: give the lower value first")

    def _require_one_value(self) -> None:
        """Every trial sets the parameter in every cell, which would undo a grid that varies it."""
        key, grid = f"procedures.{self.family}.{self.parameter}", self.scenario.settings.grid
        for name, axis in grid.axes.items():
            if any(key in level.keys for level in axis.resolved().values()):
                raise InputError(
                    f"{self.scenario.source}: grid.axes.{name} sets {key}, so the tuned value "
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
        own = self.objectives[name]
        side = "at most" if own.at_least is None else "at least"
        return f"'{name}' ({own.statistic} {side} {own.level:g})"

    def _member(self, table: Raw, value: float) -> Raw:
        """One of the family's tables, narrowed to the member that is tuned."""
        fixed = {
            key: self.table.get(key, own) if isinstance(own, list) else own
            for key, own in table.items()
        }
        return fixed | {self.parameter: value}

    def at(self, value: float, scenario: Scenario | None = None) -> Scenario:
        """The scenario with this procedure at one value of the parameter."""
        scenario = scenario or self.scenario
        tables = scenario.settings.procedures  # A grid cell may have changed them.
        changes = {"procedures": tables | {self.family: self._member(tables[self.family], value)}}
        if grid := scenario.raw.get("grid"):
            changes["grid"] = self._carried_into(grid, value)
        return scenario.changed(changes)

    def tuned(self, value: float, replicates: int) -> Scenario:
        """The scenario to adopt. The procedure comes first, which makes it every default.

        It takes its family's name, which holds no stale value and is the one that a grid uses.
        """
        tables = self.scenario.settings.procedures
        first = {self.family: self._member(self.table, value) | self._baselines()}
        changes = {
            "procedures": first | {name: own for name, own in tables.items() if name not in first},
            "tuning.procedure": self.family,
            "simulation.replicates": replicates,
        }
        return self.at(value).changed(changes)

    def _carried_into(self, grid: Any, value: float) -> Any:
        """A grid that replaces the procedure's whole table must not drop the tuned value."""
        if not isinstance(grid, dict):
            return grid
        key = f"procedures.{self.family}"
        if grid.get("key") == key:
            return grid | {"values": [self._member(own, value) for own in grid["values"]]}
        return {
            name: self._member(own, value) if name == key else self._carried_into(own, value)
            for name, own in grid.items()
        }

    def _baselines(self) -> dict[str, Any]:
        """What the rule took from the data when it began, which newer data must not move."""
        settings = self.scenario.settings
        cells = settings.grid.cells(settings.seed, VARIABLE_SECTIONS)
        variants = [self.scenario, *(self.scenario.in_cell(cell) for cell in cells)]
        first, *others = map(self._baseline, variants)
        if all(own == first for own in others):
            return first
        if "catch" not in self.table and self.parameter != "catch":  # A given catch needs none.
            warn(
                f"the baseline of '{self.family}' differs between cells of the grid, so tuned.toml "
                "leaves it to the data, and newer data would move it. Give it an initial_tac, or a "
                "reference_end for an index target, and tune again"
            )
        return {}

    def _baseline(self, variant: Scenario) -> dict[str, Any]:
        """That of one cell, which may have its own data or its own lag."""
        built = self.builder.build_procedures(self.at(self.bounds[1], variant), [self.family])
        procedure, data = built[self.family], variant.settings.data
        rule, last = procedure.rule, int(variant.series.years[-1])
        if isinstance(rule, IndexTarget) and rule.reference_end is None:
            return {"reference_end": last - procedure.data_lag}
        unanchored = isinstance(rule, ConstantCatch) and self.parameter != "initial_tac"
        if unanchored and data and data.catch:
            return {"initial_tac": procedure.starting_tac(variant.series, last + 1)}
        return {}
