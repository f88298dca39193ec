"""The rows of `advice.csv` that show a decision's working."""

import numpy as np

from estimators.diagnostics.fit_statistics import IndexFit
from estimators.protocol import Convergence, Estimate
from mse.analyses.advice.rows import AdviceRow, Section
from mse.analyses.assessment.draws import default_basis, median_and_limits, stock_name, trajectories
from mse.analyses.assessment.tables import index_tables
from mse.common.blame import with_place
from mse.management.advice import in_words, status_step
from mse.management.procedure import Decision, Procedure
from mse.results.fits import LABELS, fails_sdnr
from mse.results.variables import FISHING_VARIABLE
from operating_models.common.random_streams import stream
from operating_models.common.settings import Array
from operating_models.fishery.implementation import Effort

MISFIT = "the model misses this index by more than its SEs allow"


def decision_rows(decision: Decision, year: int, interval: int) -> list[AdviceRow]:
    """The estimate, the rule's steps, and last the TAC."""
    rows: list[AdviceRow] = []
    if decision.assessment and (estimate := decision.assessment.estimate):
        rows += _status_rows(estimate) + _convergence_rows(decision.assessment.convergence)
        rows += _misfit_rows(estimate) + _caution_rows(estimate)
    rows += [
        AdviceRow(section="rule", step=step, value=value) for step, value in decision.steps.items()
    ]
    return [*rows, _tac_row(decision, year, interval)]


def measure_rows(decision: Decision, procedure: Procedure, is_told: bool) -> list[AdviceRow]:
    """Whether each measure is in force. That may depend on whether we are told if it already is."""
    rows = []
    for name, own in procedure.measures.items():
        is_on, status = name in decision.own_measures, decision.steps.get(status_step(name, own))
        value, verdict = float(is_on), "in force" if is_on else "not in force"
        may_stay = own.status_below and (status is None or status < (own.lifted_at or 0))
        if may_stay and not (is_on or is_told):
            value = np.nan
            verdict = "it stays if already in force. If so, advise again with --in-force"
        note = f"{verdict}: {in_words(own)}"
        rows.append(AdviceRow(section="measure", step=name, value=value, note=note))
    return rows + [
        AdviceRow(section="measure", step=own.type, value=1.0, note=f"in force: {in_words(own)}")
        for own in decision.rule_measures
    ]


def failure(decision: Decision) -> str:
    """Why the TAC was left as it was, with the fit's own account if it has one."""
    problem = decision.assessment.convergence.problem if decision.assessment else ""
    text = f"{decision.fallback}: {problem}" if problem else decision.fallback
    return with_place(text, decision.blame.place)


def _interval_row(section: Section, step: str, draws: Array) -> AdviceRow:
    median, lower, upper = median_and_limits(draws)
    return AdviceRow(section=section, step=step, value=median, lower=lower, upper=upper)


def _status_rows(estimate: Estimate) -> list[AdviceRow]:
    """MSY, and each trajectory in the last year of the data."""
    last = len(estimate.data.years) - 1
    draws = {"MSY": estimate.msy} | {
        f"{LABELS[name]} in {estimate.data.years[-1]}": values[:, last]
        for name, values in trajectories(estimate).items()
    }
    return [_interval_row("estimate", step, values) for step, values in draws.items()]


def _convergence_rows(convergence: Convergence) -> list[AdviceRow]:
    figures = {"effective sample size": convergence.ess, "R-hat": convergence.rhat}
    return [
        AdviceRow(section="estimate", step=step, value=value)
        for step, value in figures.items()
        if np.isfinite(value)
    ]


def _misfit_rows(estimate: Estimate) -> list[AdviceRow]:
    """A row for each index that the fit misses by more than its SEs allow."""
    fit = IndexFit.of(estimate.data, estimate.details(stream(0, "misfits")))
    if fit is None or not len(fit.observed):
        return []
    table = index_tables(estimate, fit, fit.expected)["residuals"]
    return [
        AdviceRow(section="estimate", step=f"SDNR of {name}", value=sdnr, note=MISFIT)
        for name, sdnr in table[fails_sdnr(table)].set_index("index").sdnr.items()
    ]


def _caution_rows(estimate: Estimate) -> list[AdviceRow]:
    """Status in each mode of the posterior, if it has several, and then the fit's cautions."""
    last, series = len(estimate.data.years) - 1, trajectories(estimate)
    status = stock_name(estimate), FISHING_VARIABLE[default_basis(estimate, None)]
    rows = []
    for mode in estimate.modes():
        for name in status:
            row = _interval_row(
                "mode", f"{LABELS[name]}, {mode.label}", series[name][mode.draws, last]
            )
            row["note"] = f"this mode has a probability of {mode.probability:.0%}"
            rows.append(row)
    return rows + [
        AdviceRow(section="caution", step="caution on the fit", note=own)
        for own in estimate.cautions()
    ]


def _tac_row(decision: Decision, year: int, interval: int) -> AdviceRow:
    advice = decision.advice
    note = f"unchanged after a failure: {failure(decision)}" if decision.fallback else ""
    if isinstance(advice, Effort):
        note = f"effort at {advice.multiple:g} x {advice.reference}"
        note += ", before any measure below" * bool(decision.measures)
        if decision.is_banned or not advice.retain:
            note += "; nothing may be retained"
    elif decision.is_banned:
        note += (
            f". Nothing may be retained. The rule's own TAC is {decision.ruled_tac:.6g}, which is "
            "the current TAC for the next advice"
        )
        note = note.removeprefix(". ")
    span = f"{year} to {year + interval - 1}" if interval > 1 else str(year)
    return AdviceRow(section="advice", step=f"TAC for {span}", value=decision.tac, note=note)
