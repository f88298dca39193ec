"""Total mortality under a rebuilding objective, and what stands in the way if none meets it."""

import math
from typing import NamedTuple

import numpy as np

from mse.analyses.tuning.problem import TuningProblem
from mse.analyses.tuning.search import Bounds
from mse.analyses.tuning.trials import ObjectiveValue, Trial, Trials, measure_objective
from mse.management.procedure import Procedure
from mse.management.rules import EFFORT_RULES, ConstantCatch, NoFishing
from mse.results.performance.rebuilding import Mortality, mortality_until
from mse.scenario.loading import Scenario

NO_LIMITS = Bounds(math.nan, math.nan)


def mortality_limits(tuned: Trial, interval: Bounds, traced: list[Trial]) -> Bounds:
    """The range of total mortality over the parameter's interval; NaN if that has an open end.

    It is read off the trials that traced the interval. They may have fewer replicates, so only
    their differences are used.
    """
    curve = sorted((own.value, own.mortality.total) for own in traced if own.mortality)
    if not (tuned.mortality and curve and np.isfinite(interval).all()):
        return NO_LIMITS
    totals = np.interp([tuned.value, *interval], *np.transpose(curve))
    totals = np.maximum(totals - totals[0] + tuned.mortality.total, 0)
    return Bounds(float(totals.min()), float(totals.max()))


def _rounded(value: float) -> str:
    return f"{float(f'{value:.4g}'):,.10g}"


def weight(problem: TuningProblem, value: float) -> str:
    """An amount of catch, with its unit."""
    data = problem.scenario.settings.data
    return f"{_rounded(value)} {data.catch_unit if data else ''}".strip()


def deaths_in_words(problem: TuningProblem, deaths: Mortality, limits: Bounds = NO_LIMITS) -> str:
    """The total, with any interval, and its parts."""
    interval = f" (95% interval {_rounded(limits.low)} to {_rounded(limits.high)})"
    landed, discarded = (
        weight(problem, part if part > 1e-9 * deaths.total else 0)  # Less is only rounding.
        for part in (deaths.landings, deaths.dead_discards)
    )
    return (
        f"{weight(problem, deaths.total)} a year{interval * math.isfinite(limits.low)}: "
        f"{landed} landed and {discarded} of dead discards"
    )


class _Closure(NamedTuple):
    """How an objective fares under a rule that allows nothing."""

    reading: ObjectiveValue
    deaths: Mortality


def _closure(trials: Trials, name: str, replicates: range, *, bycatch: bool) -> _Closure:
    """Under a TAC of zero, which the fleets carry out as they do any other, or with no fishing."""
    label, rule = ("zero TAC", ConstantCatch(catch=0.0)) if bycatch else ("no effort", NoFishing())
    problem = trials.problem

    def build(cell: Scenario) -> Procedure:
        scenario = problem.at(problem.bounds.high, cell)
        own = problem.builder.build_procedures(scenario, [problem.family])[problem.family]
        # Measures that wait on stock status are taken to be in force, as they would be in a crisis.
        always = {"status_below": None, "lifted_at": None, "reference": "msy"}
        measures = {key: one.model_copy(update=always) for key, one in own.measures.items()}
        return Procedure(rule=rule, measures=measures if bycatch else {})

    results = trials.run(label, build, replicates)
    objective = problem.objectives[name]
    statistic = problem.scenario.settings.all_statistics[objective.statistic]
    assert objective.by is not None
    return _Closure(
        measure_objective(results, objective, statistic), mortality_until(results, objective.by)
    )


def widen_bounds(trials: Trials, nearest: Trial, unmet: str | None) -> bool:
    """After a search that crossed no level, move default bounds out if that could help."""
    problem, name = trials.problem, unmet or trials.problem.aim
    if not (problem.widenings_left and problem.objectives[name].by):
        return False
    if unmet and _closure(trials, name, nearest.replicates, bycatch=True).reading.margin < 0:
        return False
    low, high = (
        abs(trials.at(bound, nearest.replicates).readings[name].margin) for bound in problem.bounds
    )
    return problem.widen(down=low <= high + 1e-9, up=high <= low + 1e-9)


def most_deaths(trials: Trials, replicates: range) -> str:
    """What to say if the objectives are met at every value."""
    tried = [own.mortality for own in trials.with_replicates(replicates) if own.mortality]
    sets_tac = not isinstance(trials.problem.procedure.rule, EFFORT_RULES)
    if sets_tac and all(own.tac == 0 for own in tried):
        return "The TAC is zero at every value. Give the procedure an initial_tac to start from"
    most = deaths_in_words(trials.problem, max(tried, key=lambda own: own.total))
    return (
        f"Total mortality was at most {most}. Widen the bounds, unless effort or the TAC is capped"
    )


def obstacle(trials: Trials, name: str, replicates: range) -> str:
    """Whether it is the procedure, bycatch or time that puts the objective out of reach."""
    problem, closed = trials.problem, _closure(trials, name, replicates, bycatch=True)
    if closed.reading.margin >= 0:
        return (
            f"A TAC of zero would meet it, with {closed.reading.figure}, so the procedure does not "
            "cut far or fast enough. Widen the bounds, or loosen limits such as max_decrease"
        )
    unfished = _closure(trials, name, replicates, bycatch=False).reading
    bycatch = deaths_in_words(problem, closed.deaths)
    if unfished.margin >= 0:
        return (
            f"Bycatch alone prevents it. A TAC of zero gives {closed.reading.figure}, as the "
            f"fleets still kill {bycatch}. No deaths at all would give {unfished.figure}, so it "
            "takes measures that cut captures or the deaths of discards"
        )
    return (
        f"Even no deaths at all give {unfished.figure}, so choose a later year or an easier level"
        + f". Under a TAC of zero, bycatch also kills {bycatch}" * (closed.deaths.total > 0)
    )
