"""The table of trials, and the answer in words."""

import math
from typing import Literal, TypedDict

import pandas as pd

from mse.analyses.fit_warnings import warn_of_fit
from mse.analyses.tuning.precision import Precision
from mse.analyses.tuning.problem import TuningProblem
from mse.analyses.tuning.rebuilding import deaths_in_words, mortality_limits, weight
from mse.analyses.tuning.refusals import floor_and_remedy
from mse.analyses.tuning.search import Bounds
from mse.analyses.tuning.solver import Answer
from mse.analyses.tuning.trials import Trial, Trials
from mse.results.performance.statistics import period_label

Stage = Literal["search", "unconfirmed", "tuned", "confirmation"]


class TrialRow(TypedDict):
    """The columns of `tuning.csv` that come before those of each objective."""

    stage: Stage
    procedure: str
    parameter: str
    value: float  # Of the parameter.
    statistic: str  # This and the next five describe the aim.
    period: str
    level: float
    tolerance: float
    achieved: float
    se: float
    replicates: int
    lower: float  # This and the next two are blank except in the rows of the answer.
    upper: float
    binding: str
    yardstick: bool


def trial_table(trials: Trials, answer: Answer | None) -> pd.DataFrame:
    """A row for each trial. An answer adds two rows, and its sentences as `attrs["summary"]`."""
    problem, fresh = trials.problem, answer.fresh if answer else None
    rows = [
        _row(problem, trial, "unconfirmed" if trial.replicates.start else "search")
        for trial in trials.done.values()
        if trial is not fresh
    ]
    if answer is None:
        return pd.DataFrame(rows)
    rows.append(_row(problem, answer.tuned, "tuned", answer))
    rows.append(_row(problem, answer.fresh, "confirmation", answer))
    table = pd.DataFrame(rows)
    table.attrs["summary"] = summary(problem, answer)
    return table


def _row(
    problem: TuningProblem, trial: Trial, stage: Stage, answer: Answer | None = None
) -> dict[str, object]:
    """A `TrialRow`, any total mortality, and then three columns named for each objective."""
    aim, reading = problem.objectives[problem.aim], trial.readings[problem.aim]
    lower, upper = answer.interval if answer else (math.nan, math.nan)
    row = dict(
        TrialRow(
            stage=stage,
            procedure=problem.family,
            parameter=problem.parameter,
            value=trial.value,
            statistic=aim.statistic,
            period=reading.period,
            level=aim.level,
            tolerance=Precision.of(problem, problem.aim).tolerance,
            achieved=reading.value,
            se=reading.se,
            replicates=len(trial.replicates),
            lower=lower,
            upper=upper,
            binding=answer.binding if answer else "",
            yardstick=trial.yardstick,
        )
    )
    if deaths := trial.mortality:
        limits = _mortality_limits(answer) if answer else Bounds(math.nan, math.nan)
        row |= {
            "mortality_period": period_label(deaths.period),
            "total_mortality": deaths.total,
            "total_mortality_lower": limits.low,
            "total_mortality_upper": limits.high,
            "landings": deaths.landings,
            "dead_discards": deaths.dead_discards,
            "tac": deaths.tac,
        }
    for name, own in trial.readings.items():
        row |= {f"{name}_value": own.value, f"{name}_se": own.se, f"{name}_met": own.margin >= 0}
    return row


def _mortality_limits(answer: Answer) -> Bounds:
    return mortality_limits(answer.tuned, answer.interval, answer.traced)


def summary(problem: TuningProblem, answer: Answer) -> list[str]:
    """Sentences on the value, on every objective there, and on what limits its use."""
    tuned, binding = answer.tuned, answer.binding
    low, high = (
        f"{end:g}" if math.isfinite(end) else f"{side} the bound of {bound:g}"
        for end, side, bound in zip(
            answer.interval, ("below", "above"), problem.bounds, strict=True
        )
    )
    lines = [
        f"{problem.family}: {problem.parameter} = {tuned.value:g} (95% interval {low} to {high}), "
        f"from {len(tuned.replicates):,} replicates for each operating model."
    ]
    if binding != problem.aim:
        lines.append(f"Constraint '{binding}' binds: it sets the value, and not '{problem.aim}'.")
    if deaths := tuned.mortality:
        lines.append(
            f"Total mortality in {period_label(deaths.period)} averages "
            f"{deaths_in_words(problem, deaths, _mortality_limits(answer))}."
            + f" The mean TAC is {weight(problem, deaths.tac)}."
            * math.isfinite(deaths.tac)
        )
    names = dict.fromkeys([*problem.required, *problem.objectives])
    lines += [_verdict(problem, answer, name) for name in names]
    if shortcoming := _floor_note(problem, answer):
        lines.append(f"Note that {shortcoming}.")
    if tuned.yardstick:
        lines.append(
            f"'{problem.family}' is a yardstick: it needs the true stock or control of every "
            "hook, so no manager could adopt it."
        )
    return lines


def _verdict(problem: TuningProblem, answer: Answer, name: str) -> str:
    own, fresh = answer.tuned.readings[name], answer.fresh.readings[name]
    is_constraint = name in problem.required and name != problem.aim
    subject = f"{'Constraint' if is_constraint else 'Objective'} {problem.describe(name)}"
    if math.isnan(own.value):
        reason = f"has no value in {own.period}" if own.period else "lies outside the projection"
        return f"{subject} {reason}, so it is not judged."
    verdict = "is met" if own.margin >= 0 else "is NOT met"
    low, high = own.interval
    if name != answer.binding and low < problem.objectives[name].level < high:
        verdict += ", though within Monte Carlo error"
    line = (
        f"{subject} {verdict}: {own.figure} in {own.period}, "
        f"and {fresh.figure} on fresh replicates."
    )
    return line + " Make it a constraint to enforce it." * (own.margin < 0)


def _floor_note(problem: TuningProblem, answer: Answer, times: float = 1) -> str:
    """What to say if the error floor kept the standard error above `times` its target."""
    error = answer.tuned.readings[answer.binding].se
    target = Precision.of(problem, answer.binding).target
    if error <= times * target:
        return ""
    return (
        f"the standard error of '{answer.binding}' is {error:.2g}, and not {target:g}. "
        f"{floor_and_remedy(answer.tuned, answer.binding)}"
    )


def warn_of_limits(problem: TuningProblem, answer: Answer) -> None:
    """Warn the caller of `tune` if the answer is less exact than was asked."""
    reading = answer.tuned.readings[answer.binding]
    if reading.margin > Precision.of(problem, answer.binding).tolerance:
        message = (
            f"{problem.objectives[answer.binding].statistic} jumps past the level by more than "
            f"the tolerance, to {reading.value:.4g}. The tuned value is on the side that passes"
        )
        warn_of_fit(message)
    if message := _floor_note(problem, answer, times=2):
        warn_of_fit(message)
