"""The objective to tune to, which is called the aim, and the constraints on it."""

from collections.abc import Sequence

from mse.assembly.procedures import ProcedureBuilder
from mse.scenario.loading import Scenario
from mse.scenario.messages import validate
from mse.scenario.statistics import Objective
from operating_models.common.errors import InputError, suggest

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
    check_constraints(scenario)


def check_constraints(scenario: Scenario) -> None:
    """Refuse a constraint that is not one of the scenario's objectives."""
    known = scenario.settings.objectives
    for name in scenario.settings.tuning.constraints:
        if name not in known:
            hint = suggest(name, known) if known else "Define it in [objectives]"
            raise InputError(
                f"{scenario.source}: tuning.constraints: there is no objective '{name}'. {hint}"
            )


def with_aim(
    scenario: Scenario,
    name: str | None,
    level: float | None,
    years: Sequence[int] | None,
    by: int | None = None,
) -> Scenario:
    """The scenario with the aim as one of its objectives, which `tuning.objective` names."""
    objectives, statistics = scenario.settings.objectives, scenario.settings.all_statistics
    name = name or scenario.settings.tuning.objective or next(iter(objectives), None)
    if name is None or name in objectives:
        table = objectives.get(name or "", DEFAULT_OBJECTIVE).as_table()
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
    if years or by is not None:  # Either replaces whichever of them the objective has.
        table |= {"years": list(years) if years else None, "by": by}
    aim = validate(Objective, table, "the objective")
    if name not in objectives:  # A new level for what an objective measures replaces the old one.
        constraints = scenario.settings.tuning.constraints
        same = (key for key, own in objectives.items() if _differ_only_in_level(own, aim))
        name = next((key for key in same if key not in constraints), aim.statistic)
    tables = scenario.raw.get("objectives", {}) | {name: aim.as_table()}
    return scenario.changed({"objectives": tables, "tuning.objective": name})


def _differ_only_in_level(a: Objective, b: Objective) -> bool:
    first, second = ((own.statistic, own.years, own.by, own.at_most is None) for own in (a, b))
    return first == second
