"""The rows of `advice.csv` that say what a TAC assumes, and what new data it leaves out."""

import numpy as np

from mse.analyses.advice.rows import AdviceRow
from mse.common.wording import span
from mse.data.assumed_catch import assumed_totals
from mse.data.newer_values import NewerLengths, NewerValues
from mse.management.procedure import Procedure
from mse.management.rules import EFFORT_RULES, ConstantCatch, IndexRule, IndexTarget, LengthRule
from mse.management.situation import Situation
from mse.scenario.loading import Scenario
from operating_models.common.errors import warn
from operating_models.fishery.observations import Observations

OLD_DATA = "the data are older than those it was tested with"


def assumption_rows(data: Observations) -> list[AdviceRow]:
    """A row for each assumed catch in the data that the procedure saw."""
    note = "data.assumed_catch, not a record"
    return [
        {"section": "assumed", "step": f"assumed catch in {year}", "value": catch, "note": note}
        for year, catch in assumed_totals(data).items()
    ]


def alert_rows(
    scenario: Scenario, procedure: Procedure, year: int, first_data_end: int
) -> list[AdviceRow]:
    """What the TAC for `year` leaves out. Each is given as a warning too."""
    data, last = scenario.data, procedure.last_seen(scenario.data.years, year)
    rows, interim = _too_new_for_lag(data, procedure, year), scenario.settings.interim
    reads_data = procedure.estimator or not isinstance(
        procedure.rule, (ConstantCatch, *EFFORT_RULES)
    )
    if interim and interim.observed and reads_data and last < year - 1 - procedure.data_lag:
        note = (
            f"This TAC rests on data to {last}, but a run gives the procedure data to "
            f"{year - 1 - procedure.data_lag}. Bring the data up to date, or test it with "
            "interim.observed = false"
        )
        rows.append(_alert(OLD_DATA, note))
    if lagged := [own for own in data.assumed_years if own > last]:
        note = (
            f"data.assumed_catch is not used for {span(lagged)}: the data lag ends the data in "
            f"{last}, and the TAC in force stands for later catches"
        )
        rows.append(_alert("assumed catch is not used", note))
    rows += _dropped_by_rule(data.until(last), procedure, year, first_data_end)
    rows += _dropped_by_length_rule(data.until(last), procedure, first_data_end)
    for note in dict.fromkeys(row["note"] for row in rows):
        warn(note)
    # These need no warning here. Values later than the catch had one when the data were read,
    # and those after data.years were left out on purpose.
    rows += [row for own in scenario.newer_values for row in _unused_value_rows(own, own.explain())]
    return rows + [_unused_lengths_row(own, own.explain()) for own in scenario.newer_lengths]


def _alert(step: str, note: str, value: float = np.nan) -> AdviceRow:
    return {"section": "alert", "step": step, "value": value, "note": note}


def _unused_value_rows(newer: NewerValues, note: str) -> list[AdviceRow]:
    return [
        _alert(f"index {newer.name} in {year} is not used", note, value)
        for year, value in newer.values.items()
    ]


def _unused_lengths_row(newer: NewerLengths, note: str) -> AdviceRow:
    return _alert(f"lengths of {span(newer.years)} are not used", note)


def _too_new_for_lag(data: Observations, procedure: Procedure, year: int) -> list[AdviceRow]:
    """The indices and lengths that were read, but are too new for a TAC that starts in `year`."""
    lag, rows = procedure.data_lag, []
    reason = f"a TAC for {year} with data_lag = {lag} uses data to {year - 1 - lag}"

    def remedy(newest: int) -> str:
        shorter = f", or use a procedure tested with data_lag = {year - 1 - newest}"
        return f"give --year {newest + 1 + lag}" + shorter * (newest < year)

    for name, column in zip(data.index_names, data.indices.T, strict=True):
        seen = np.isfinite(column)
        values = dict(zip(data.years[seen].tolist(), column[seen].tolist(), strict=True))
        newer = NewerValues.after(year - 1 - lag, name, values, "lag")
        if newer.values:
            rows += _unused_value_rows(newer, newer.explain(reason, remedy(max(newer.values))))
    sampled = [(own.source, when) for own in data.lengths for when in own.years.tolist()]
    if late := [(source, when) for source, when in sampled if when >= year - lag]:
        lengths = NewerLengths.of(late, "lag")
        note = lengths.explain(reason, remedy(lengths.years[-1]))
        rows.append(_unused_lengths_row(lengths, note))
    return rows


def _dropped_by_length_rule(
    data: Observations, procedure: Procedure, first_data_end: int
) -> list[AdviceRow]:
    """The current series that have no reference, or that assumed years leave behind."""
    rule, last = procedure.rule, int(data.years[-1])
    if not isinstance(rule, LengthRule):
        return []
    used = rule.comparisons(data, rule.reference_span(first_data_end))
    too_old = last - len(data.assumed_years) - rule.recent_years
    return [
        _alert(
            f"lengths of {name} are not used",
            f"The lengths of {name} have no say in this TAC: the rule needs samples in its "
            f"recent_years up to {last}, and a reference",
        )
        for name, group in rule.followed(data).items()
        if name not in used and any(own.years[-1] > too_old for own in group)
    ]


def _dropped_by_rule(
    data: Observations, procedure: Procedure, year: int, first_data_end: int
) -> list[AdviceRow]:
    """The indices that an index rule would be expected to follow, but has no recent signal from."""
    rule, assumed_count = procedure.rule, len(data.assumed_years)
    if not isinstance(rule, IndexRule) or rule.index not in (None, *data.index_names):
        return []

    def situation(years_back: int) -> Situation:
        return Situation(
            year=year - years_back,
            first_year=year - years_back,
            first_data_end=min(first_data_end, last - years_back),
            previous_tac=0.0,
            initial_tac=0.0,
            observe=lambda: data.until(last - years_back),
        )

    last = int(data.years[-1])
    signals, before = rule.log_signals(situation(0)), rule.log_signals(situation(assumed_count))
    linked, lapsed, rows = rule.linked_signals(signals, situation(0)), {}, []
    if isinstance(rule, IndexTarget) and np.isfinite([*signals.values()]).any():
        lapsed = rule.lapsed(data, rule.reference_end or first_data_end)
    for name in (name for name, signal in signals.items() if np.isnan(signal)):
        if name in linked:
            note = (
                f"Index '{name}' has no value since {lapsed[name]}, so the rule takes it to have "
                "moved as the others have"
            )
            rows.append(_alert(f"index {name} is linked to the others", note))
            continue
        if not np.isnan(before[name]):
            reason = (
                f"with the data run on to {last}, it has too few values in the rule's recent_years"
            )
        elif name in lapsed:
            reason = (
                f"it has no value since {lapsed[name]}. Losing it shifts the signal, even if the "
                "stock has not changed"
            )
        elif isinstance(rule.weights, dict):
            reason = "it has too few values in the rule's years, so its weight goes to the others"
        else:
            continue
        note = f"Index '{name}' has no say in this TAC: {reason}"
        rows.append(_alert(f"index {name} is not used", note))
    return rows
