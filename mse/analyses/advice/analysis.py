"""Applying a procedure to the real data, through the same code that the closed loop runs."""

import json

import pandas as pd
from threadpoolctl import threadpool_limits

from mse.analyses.advice.alerts import assumption_rows
from mse.analyses.advice.exceptional import INCONCLUSIVE, OUTSIDE
from mse.analyses.advice.planning import AdvicePlan
from mse.analyses.advice.rows import AdviceRow, advice_table
from mse.analyses.advice.working import decision_rows, failure, measure_rows
from mse.analyses.fit_warnings import warn_of_fit
from mse.analyses.provenance import provenance
from mse.management.assessment import Assessor
from mse.management.procedure import Decision, ManagementState
from mse.management.rules import NoTac
from operating_models.common.errors import InputError, warn
from operating_models.fishery.implementation import Effort
from operating_models.measures.settings import Measure


def give_advice(plan: AdvicePlan) -> pd.DataFrame:
    """The contents of `advice.csv`, with a warning of each finding that needs attention."""
    decision = _decide(plan)
    advice = advice_table(_rows(plan, decision))
    advice.attrs = provenance(plan.scenario, "advise", "F") | {
        "procedure": plan.name,
        "converged": int(not decision.fallback),
    }
    if decision.blame.traceback:
        advice.attrs["tracebacks"] = json.dumps({plan.name: decision.blame.traceback})
    _warn_of_findings(advice, decision)
    return advice


def _last_data_year(plan: AdvicePlan) -> int:
    return plan.procedure.last_seen(plan.scenario.data.years, plan.year)


def _standing(plan: AdvicePlan) -> Decision:
    """The advice in force. Once a procedure has begun, its fixed measures are part of that."""
    procedure, named = plan.procedure, plan.measures or []
    has_begun = plan.year > plan.first_year or bool(named)
    measures: dict[str, Measure] = {
        name: own
        for name, own in procedure.measures.items()
        if name in named or (has_begun and own.status_below is None)
    }
    if has_begun and isinstance(procedure.rule, NoTac):
        return Decision(Effort(procedure.rule.effort), own_measures=measures)
    return Decision(plan.in_force.value, own_measures=measures)


def _decide(plan: AdvicePlan) -> Decision:
    """One management cycle, with the TAC in force standing for catches that are not stated."""
    data = plan.scenario.data
    management = ManagementState(
        first_year=plan.first_year,
        initial_tac=plan.initial_tac,
        observe=lambda: data,
        assessor=Assessor(plan.scenario.settings.seed),
        fleets=data.fleets,
        outside=plan.outside,
        first_data_end=plan.first_data_end,
        data_ends={plan.year: _last_data_year(plan)},
        catches=dict(plan.interim),
    )
    lag = range(_last_data_year(plan), plan.year)
    management.tacs[lag.start - 1] = plan.in_force.value  # It stands if the advice is an effort.
    plan.procedure.remember(_standing(plan), lag, management)
    with threadpool_limits(1):
        decision = plan.procedure.decide(plan.year, management)
    if isinstance(decision.advice, Effort) and decision.advice.reference == "msy":
        raise InputError(
            f"procedure '{plan.name}' advises effort as a multiple of Fmsy, which only a "
            "simulation knows, so it cannot give real advice. Have its rule return a TAC, or a "
            "multiple of recent effort"
        )
    return decision


def _rows(plan: AdvicePlan, decision: Decision) -> list[AdviceRow]:
    tac = plan.in_force
    return [
        AdviceRow(section="before", step="TAC in force", value=tac.value, note=tac.source),
        AdviceRow(section="procedure", step="procedure", note=plan.name),
        *assumption_rows(plan.scenario.data.until(_last_data_year(plan))),
        *decision_rows(decision, plan.year, plan.procedure.interval),
        *measure_rows(decision, plan.procedure, plan.measures is not None),
        *plan.alerts,
        *plan.checks,
    ]


def _warn_of_findings(advice: pd.DataFrame, decision: Decision) -> None:
    if decision.fallback:
        warn_of_fit(f"the procedure failed, so the TAC stays as it was: {failure(decision)}")
    for caution in advice.note[advice.section == "caution"]:
        warn_of_fit(caution)
    if flagged := advice.step[advice.note == OUTSIDE].tolist():
        warn(f"possible exceptional circumstances: {'; '.join(flagged)}")
    for note in advice.note[advice.section == "verdict"]:
        if note.startswith(INCONCLUSIVE):
            warn(f"the check for exceptional circumstances is {note}")
