"""Ignored settings of a procedure and its rule."""

from collections.abc import Sequence

import numpy as np

from mse.audit.findings import Finding, Findings, without_effect
from mse.management.procedure import PERFECT, Procedure
from mse.management.rules import (
    EFFORT_RULES,
    HockeyStick,
    IndexRatio,
    IndexRule,
    IndexTarget,
    LengthRule,
)
from mse.management.situation import Situation
from operating_models.common.errors import InputError, suggest
from operating_models.fishery.observations import Observations

TAC_LIMITS = "min_change max_increase max_decrease limits_above max_tac min_tac"


def require_catch_for_priors(procedure: Procedure, year: int, last_catch: int) -> None:
    """Refuse an estimator with a prior on a year that the data lag hides from the TAC of `year`."""
    needed, lag = getattr(procedure.estimator, "last_catch_needed", None), procedure.data_lag
    if needed is None or needed <= year - 1 - lag:
        return
    remedy = "Put the prior on an earlier year"
    if needed <= min(last_catch, year - 1):
        remedy += f", or set data_lag = {year - 1 - needed}"
    raise InputError(
        f"its estimator has a prior on status that needs catch to {needed}, but with a data lag of "
        f"{lag} the TAC for {year} is set from data to {year - 1 - lag}. {remedy}"
    )


def audit_procedure(procedure: Procedure, where: str, data: Observations, seen: int) -> Findings:
    """Settings of one procedure that have no effect.

    `data` are all that it will ever get. Those that set its first TAC end in the year `seen`.
    """
    rule = procedure.rule
    if isinstance(rule, EFFORT_RULES):
        yield from without_effect(
            procedure, where, TAC_LIMITS, "this rule sets effort and not a TAC"
        )
    elif procedure.max_increase is None and procedure.max_decrease is None:
        cause, remedy = "there is no limit on change", "Give max_increase or max_decrease"
        yield from without_effect(procedure, where, "limits_above", cause, remedy)
    if procedure.estimator == PERFECT and isinstance(rule, HockeyStick):
        yield from without_effect(rule, where, "quantile", "perfect information has no uncertainty")
        if procedure.data_lag > 1:
            text = "does not delay perfect information, which is always current. Remove it"
            yield Finding(f"{where}.data_lag", text)
    if isinstance(rule, IndexRule):
        yield from _index_windows(rule, where, data, seen)
        yield from _index_weights(rule, where, data, seen)
    if isinstance(rule, LengthRule):
        yield from _length_windows(rule, where, data, seen)


def _length_windows(rule: LengthRule, where: str, data: Observations, seen: int) -> Findings:
    """A length rule that would have nothing to follow, or nothing to compare it with."""
    try:
        groups = rule.followed(data)
    except InputError as error:
        yield Finding(f"{where}:", str(error), is_error=True)
        return
    sources = list(dict.fromkeys(own.source for own in data.lengths))
    if not groups:
        key, text = "rule", "needs lengths. Give data.lengths or observation.lengths"
        if sources and rule.source not in (None, *sources):
            key = "source"
            text = f"is '{rule.source}', which has no lengths. {suggest(str(rule.source), sources)}"
        elif sources:
            text = "finds no lengths of its part and sex. Change part or sex, or sample such fish"
        yield Finding(f"{where}.{key}", text, is_error=True)
        return
    years = rule.reference_span(seen)
    if rule.reference is not None:
        yield from without_effect(rule, where, "reference_years", "reference is given")
    elif not any(rule.reference_of(group, years) > 0 for group in groups.values()):
        text = (
            f"puts the target in {years[0]} to {years[-1]}, when the {rule.indicator_name} has no "
            "value above 0. Give other years or a reference, or simulate the past with first_year"
        )
        yield Finding(f"{where}.reference_end", text, is_error=True)
    elif years[-1] > seen:
        yield _moving_target(where, years[-1], seen)


def _moving_target(where: str, end: int, seen: int) -> Finding:
    return Finding(
        f"{where}.reference_end",
        f"is {end}, but the data that set the first TAC end in {seen}, so the target rests "
        f"on fewer years and moves as data arrive. Give {seen} or earlier",
    )


def _index_windows(rule: IndexRule, where: str, data: Observations, seen: int) -> Findings:
    """Spans of years, averaged by an index rule, that reach outside the data."""
    first, spans = int(data.years[0]), {"recent_years": getattr(rule, "recent_years", 0)}
    if isinstance(rule, IndexRatio):
        spans["earlier_years"] = rule.recent_years + rule.earlier_years
    if isinstance(rule, IndexTarget):
        end = rule.reference_end or seen
        start = end - rule.reference_years + 1
        spans["reference_years"] = seen - start + 1
        followed = np.isin(data.index_names, rule.named or data.index_names)
        values = data.indices[(data.years >= start) & (data.years <= end)][:, followed]
        if followed.any() and not np.isfinite(values).any():
            text = (
                f"puts the target in {start} to {end}, when the rule's index has no value. "
                "Give a calendar year in which it has one"
            )
            yield Finding(f"{where}.reference_end", text, is_error=True)
        if end > seen:
            yield _moving_target(where, end, seen)
    for key, length in spans.items():
        if key in rule.model_fields_set and seen - length + 1 < first:
            yield Finding(
                f"{where}.{key}",
                f"reaches back to {seen - length + 1}, but the data start in {first}, so fewer "
                "years are used. Give fewer",
            )


def _index_weights(rule: IndexRule, where: str, data: Observations, seen: int) -> Findings:
    """Weights that cannot be used, or that would not give each index the say that they seem to."""
    if rule.weights is not None:
        first_cycle = Situation(
            year=seen + 1,
            first_year=seen + 1,
            previous_tac=0.0,
            initial_tac=0.0,
            observe=lambda: data.until(seen),
        )
        try:
            rule.followed(data.index_names)
            rule.index_weights(first_cycle)
        except InputError as error:
            yield Finding(f"{where}:", str(error), is_error=True)
            return
        if len(data.index_names) < 2:
            yield from without_effect(rule, where, "weights", "there is only one index")
    followed = [name for name in data.index_names if name in (rule.named or data.index_names)]
    if isinstance(rule, IndexTarget) and len(followed) > 1:
        yield from _index_references(rule, where, data, followed, rule.reference_end or seen)
    elif isinstance(rule, IndexTarget):
        yield from without_effect(rule, where, "missing", "the rule follows only one index")


def _index_references(
    rule: IndexTarget, where: str, data: Observations, followed: Sequence[str], end: int
) -> Findings:
    """Indices that would be compared with no reference, or with one from other years."""
    if rule.weights is None and rule.missing is None:
        return
    start = max(end - rule.reference_years + 1, int(data.years[0]))
    for name in followed:
        years = data.years[np.isfinite(data.indices[:, data.index_names.index(name)])]
        count = int(((years >= start) & (years <= end)).sum())
        if not rule.named and not (years > end - rule.recent_years).any():
            continue  # It ended long ago, and nobody asked for it.
        if not count:
            effect = "so it never has a say"
        elif count < (end - start + 1) / 2:
            effect = "so its reference may stand for another stock size than the others' do"
        else:
            continue
        yield Finding(
            f"{where}.reference_years",
            f"are {start} to {end}, and '{name}' has a value in {count or 'none'} of them, "
            f"{effect}. Choose years that the indices share, or leave it out of weights",
        )


def audit_continuity(rule: IndexRule, where: str, data: Observations, seen: int) -> Findings:
    """Indices that a rule follows, but that stop before the `data` of a whole run do."""
    last_years = {
        name: data.years[np.isfinite(column)].max(initial=0)
        for name, column in zip(data.index_names, data.indices.T, strict=True)
        if name in rule.followed(data.index_names)
    }
    latest = max(last_years.values(), default=0)
    if isinstance(rule.weights, dict):
        for name, last in last_years.items():
            if last <= seen or last <= latest - rule.recent_years:
                yield Finding(
                    f"{where}.weights",
                    f"include '{name}', which does not continue to the end of the run, so the "
                    "rule is left to follow any others. Make it continue, or leave it out",
                )
    if isinstance(rule, IndexTarget) and rule.missing is None:
        for name, last in rule.lapsed(data.until(latest), rule.reference_end or seen).items():
            if last > seen - rule.recent_years and (rule.weights or last > seen):
                yield Finding(
                    f"{where}.missing",
                    f"is not given, so '{name}' is dropped after it ends in {last}, and the signal "
                    'will shift as if the stock had changed. Give "link", or "drop" to accept that',
                    is_trap=True,
                )
