"""The scenario that `tuned.toml` holds: the user's own, with the tuned value written in."""

from typing import TypedDict

from mse.analyses.tuning.problem import TuningProblem
from mse.analyses.tuning.trials import Trial
from mse.management.rules import ConstantCatch, IndexTarget, LengthRule
from mse.scenario.grid import VARIABLE_SECTIONS
from mse.scenario.loading import Scenario
from operating_models.common.errors import warn


class Baseline(TypedDict, total=False):
    """What the rule took from the data, written as settings so that newer data cannot move it."""

    reference_end: int
    initial_tac: float


def tuned_scenario(problem: TuningProblem, tuned: Trial, written: Scenario) -> Scenario:
    """The scenario to adopt. `written` is the scenario before the options of `tune` changed it.

    The procedure comes first, which makes it every command's default. It takes its family's name,
    which holds no stale value and is the one that a grid uses.
    """
    tables = problem.scenario.settings.procedures
    first = {
        problem.family: {
            **problem.member_table(problem.table, tuned.value),
            **_shared_baseline(problem),
        }
    }
    changes = {
        "procedures": first | {name: own for name, own in tables.items() if name not in first},
        "tuning.procedure": problem.family,
        "simulation.replicates": len(tuned.replicates),
    }
    return _with_search_of(written, problem.at(tuned.value).changed(changes))


def _with_search_of(written: Scenario, adopted: Scenario) -> Scenario:
    """A parameter or bounds given for one procedure must not bind the next to be tuned."""
    own, search = written.raw.get("tuning", {}), ("parameter", "bounds")
    table = {key: value for key, value in adopted.raw["tuning"].items() if key not in search}
    return adopted.changed({"tuning": table | {key: own[key] for key in search if key in own}})


def _shared_baseline(problem: TuningProblem) -> Baseline:
    """The baseline, if it is the same in every cell of the grid."""
    settings = problem.scenario.settings
    cells = settings.grid.cells(settings.seed, VARIABLE_SECTIONS)
    variants = [problem.scenario, *(problem.scenario.in_cell(cell) for cell in cells)]
    first, *others = (_baseline(problem, variant) for variant in variants)
    if all(own == first for own in others):
        return first
    if "catch" not in problem.table and problem.parameter != "catch":  # A given catch needs none.
        warn(
            f"the baseline of '{problem.family}' differs between cells of the grid, so tuned.toml "
            "leaves it to the data, and newer data would move it. Give it an initial_tac, or a "
            "reference_end for a target, and tune again"
        )
    return {}


def _baseline(problem: TuningProblem, variant: Scenario) -> Baseline:
    """That of one cell, which may have its own data or its own lag."""
    built = problem.builder.build_procedures(
        problem.at(problem.bounds.high, variant), [problem.family]
    )
    procedure, data = built[problem.family], variant.settings.data
    rule, interim = procedure.rule, variant.settings.interim
    known = interim.appended(variant.series) if interim else variant.series
    first_year = int(known.years[-1]) + 1
    if isinstance(rule, IndexTarget | LengthRule) and rule.reference_end is None:
        return {"reference_end": procedure.last_seen(variant.series.years, first_year)}
    unanchored = isinstance(rule, ConstantCatch) and problem.parameter != "initial_tac"
    if unanchored and data and data.catch:
        return {"initial_tac": procedure.starting_tac(known, first_year)}
    return {}
