"""Total mortality under a rebuilding objective, and what stands in the way if none meets it."""

import math
from typing import NamedTuple

import numpy as np

from mse.analyses.tuning.problem import TuningProblem
from mse.analyses.tuning.search import Bounds
from mse.analyses.tuning.trials import ObjectiveValue, Trial, Trials, measure_objective
from mse.management.procedure import Procedure
from mse.management.rules import BuiltInRule, ConstantCatch, NoFishing
from mse.results.performance.rebuilding import Mortality, mortality_until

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

    @property
    def figure(self) -> str:
        return f"{self.reading.value:.3g} ± {self.reading.se:.2g}"


def obstacle(trials: Trials, name: str, replicates: range) -> str:
    """Whether it is the procedure, bycatch or time that puts the objective out of reach."""
    problem = trials.problem
    objective = problem.objectives[name]
    statistic = problem.scenario.settings.all_statistics[objective.statistic]

    def under(label: str, rule: BuiltInRule) -> _Closure:
        assert objective.by is not None
        results = trials.run(label, lambda _: Procedure(rule=rule), replicates)
        reading = measure_objective(results, objective, statistic)
        return _Closure(reading, mortality_until(results, objective.by))

    closed = under("a TAC of zero", ConstantCatch(catch=0.0))
    if closed.reading.margin >= 0:
        return (
            f"A TAC of zero would meet it, with {closed.figure}, so the procedure does not cut far "
            "or fast enough. Widen the bounds, or loosen limits such as max_decrease and min_tac"
        )
    unfished = under("no fishing", NoFishing())
    bycatch = deaths_in_words(problem, closed.deaths)
    if unfished.reading.margin >= 0:
        return (
            f"Bycatch alone prevents it. A TAC of zero gives {closed.figure}, as the fleets still "
            f"kill {bycatch}. No deaths at all would give {unfished.figure}, so it takes measures "
            "that cut captures or the deaths of discards"
        )
    return (
        f"Even no deaths at all give {unfished.figure}, so choose a later year or an easier level"
        + f". Under a TAC of zero, bycatch also kills {bycatch}" * (closed.deaths.total > 0)
    )
