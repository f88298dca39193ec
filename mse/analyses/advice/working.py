"""The rows of `advice.csv` that show a decision's working."""

from typing import Any

import numpy as np

from estimators.diagnostics.fit_statistics import IndexFit
from estimators.protocol import Estimate
from mse.analyses.assessment.draws import default_basis, median_and_limits, stock_name, trajectories
from mse.analyses.assessment.tables import index_tables
from mse.common.blame import with_place
from mse.management.procedure import Decision
from mse.results.fits import LABELS, fails_sdnr
from mse.results.variables import FISHING_VARIABLE
from operating_models.common.random_streams import stream
from operating_models.fishery.implementation import Effort

COLUMNS = ["section", "step", "value", "lower", "upper", "note"]
MISFIT = "the model misses this index by more than its SEs allow"


def _misfits(estimate: Estimate) -> list[dict[str, Any]]:
    """A row for each index that the fit misses by more than its SEs allow."""
    fit = IndexFit.of(estimate.data, estimate.details(stream(0, "misfits")))
    if fit is None:
        return []
    table = index_tables(estimate, fit, fit.expected)["residuals"]
    return [
        {"section": "estimate", "step": f"SDNR of {name}", "value": sdnr, "note": MISFIT}
        for name, sdnr in table[fails_sdnr(table)].set_index("index").sdnr.items()
    ]


def _caution_rows(estimate: Estimate) -> list[dict[str, Any]]:
    """Status in each rival mode, and what else must be said of the fit."""
    last, series = len(estimate.data.years) - 1, trajectories(estimate)
    status = stock_name(estimate), FISHING_VARIABLE[default_basis(estimate, None)]
    rows = [
        {
            "section": "mode",
            "step": f"{LABELS[name]}, {mode.label}",
            **dict(
                zip(COLUMNS[2:5], median_and_limits(series[name][mode.draws, last]), strict=True)
            ),
            "note": f"this mode has a probability of {mode.probability:.0%}",
        }
        for mode in estimate.modes()
        for name in status
    ]
    return rows + [
        {"section": "caution", "step": "caution on the fit", "note": own}
        for own in estimate.cautions()
    ]


def failure(decision: Decision) -> str:
    """Why the TAC was left as it was, with the fit's own account if it has one."""
    problem = decision.assessment.convergence.problem if decision.assessment else ""
    text = f"{decision.fallback}: {problem}" if problem else decision.fallback
    return with_place(text, decision.blame.place)


def decision_rows(decision: Decision, year: int, interval: int) -> list[dict[str, Any]]:
    """The estimate, the rule's steps, and last the TAC."""
    rows: list[dict[str, Any]] = []
    if decision.assessment and (estimate := decision.assessment.estimate):
        last, series = len(estimate.data.years) - 1, trajectories(estimate)
        draws = {
            f"{LABELS[name]} in {estimate.data.years[-1]}": values[:, last]
            for name, values in series.items()
        }
        for step, values in ({"MSY": estimate.msy} | draws).items():
            rows.append(
                {"section": "estimate", "step": step}
                | dict(zip(COLUMNS[2:5], median_and_limits(values), strict=True))
            )
        state = decision.assessment.convergence
        figures = {"effective sample size": state.ess, "R-hat": state.rhat}
        rows += [
            {"section": "estimate", "step": step, "value": value}
            for step, value in figures.items()
            if np.isfinite(value)
        ]
        rows += _misfits(estimate) + _caution_rows(estimate)
    rows += [
        {"section": "rule", "step": step, "value": value} for step, value in decision.steps.items()
    ]
    advice, note = (
        decision.advice,
        f"unchanged after a failure: {failure(decision)}" if decision.fallback else "",
    )
    if isinstance(advice, Effort):
        note = f"effort at {advice.multiple:g} x {advice.reference}" + (
            "" if advice.retain else "; nothing may be retained"
        )
    span = f"{year} to {year + interval - 1}" if interval > 1 else str(year)
    return [
        *rows,
        {"section": "advice", "step": f"TAC for {span}", "value": decision.tac, "note": note},
    ]
