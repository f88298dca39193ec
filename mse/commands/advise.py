"""`mse advise`: the next TAC from one procedure on the real data."""

import json
import warnings
from dataclasses import replace
from os import PathLike

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from estimators.protocol import FitWarning
from mse.analyses.advice.alerts import alert_rows, assumption_rows
from mse.analyses.advice.exceptional import (
    INCONCLUSIVE,
    OUTSIDE,
    check_rate,
    compare_with_simulation,
)
from mse.analyses.advice.new_data import assumed_in
from mse.analyses.advice.working import COLUMNS, decision_rows, failure
from mse.analyses.assessment.planning import check_estimator
from mse.analyses.evaluation.labels import describe_procedure
from mse.assembly.plugins import Paths, Plugins
from mse.assembly.procedures import ProcedureBuilder
from mse.audit.commands import audit_advice
from mse.commands.common import open_scenario
from mse.management.assessment import Assessor
from mse.management.procedure import PERFECT, Decision, ManagementState, Procedure
from mse.management.rules import ConstantCatch, ConstantF, IndexTarget
from mse.reports import outputs
from mse.results.provenance import provenance
from mse.scenario.loading import Scenario, ScenarioLike
from mse.storage.fingerprint import fingerprint
from mse.storage.folder import Out, claim
from mse.storage.netcdf import open_results
from operating_models.common.errors import InputError, warn
from operating_models.fishery.implementation import Effort
from operating_models.fishery.observations import Observations


def advise(
    scenario: ScenarioLike,
    *,
    procedure: str | Procedure | None = None,
    current_tac: float | None = None,
    year: int | None = None,
    results: xr.Dataset | str | PathLike[str] | None = None,
    false_alarm_rate: float = 0.05,
    seed: int | None = None,
    out: Out = None,
    overwrite: bool = False,
    plugins: Paths = (),
) -> pd.DataFrame:
    """Apply a procedure to the real data, through the code that the loop runs.

    Parameters
    ----------
    scenario : path, str, dict or Scenario
    procedure : str or Procedure, optional
        Default: the scenario's first.
    current_tac : float, optional
        The TAC in force. Default: the procedure's `initial_tac`, or else recent recorded catch.
    year : int, optional
        The TAC's first year. Default: the earliest that uses all the data, given the data lag.
    results : xarray.Dataset or path, optional
        An earlier run of this procedure. Newer catches and index values are checked against the
        range that it simulated, and the procedure is taken to have started when the run did.
    false_alarm_rate : float
        The most chance that this check, of all new values together, flags exceptional
        circumstances when the operating models are right. Above 0 and below 1.
    seed, out, overwrite, plugins
        As for `run`.

    Returns
    -------
    pandas.DataFrame
        The contents of `advice.csv`: each step, by `section`. The TAC is in the row whose
        section is `advice`. Rows whose section is `alert` follow it, and say what it leaves out.
        With `results`, the `check` rows give each new value, and the `verdict` rows the outcome.

    Examples
    --------
    >>> advice = advise("np-blue", procedure="index-ratio", current_tac=40_000)
    >>> advice.query("section == 'advice'").step.tolist()
    ['TAC for 2017 to 2019']
    """
    check_rate(false_alarm_rate)
    scenario = open_scenario(scenario, seed)
    data, (name, chosen) = scenario.data, _procedure(scenario, procedure, plugins)
    latest = int(data.years[-1]) + 1 + chosen.data_lag
    year = latest if year is None else year
    if not latest - len(data.years) + 1 < year <= latest:
        raise InputError(
            f"with data to {data.years[-1]} and a data lag of {chosen.data_lag}, "
            f"the year must be at most {latest}, and leave two years of data"
            + "".join(f". {own.explain()}" for own in scenario.newer_values[:1] if year > latest)
        )
    audit_advice(scenario, name, chosen, year)
    if current_tac is not None and not 0 <= current_tac < np.inf:
        raise InputError(f"the current TAC must be a number of 0 or more, not {current_tac}")
    earlier = (
        results if results is None or isinstance(results, xr.Dataset) else open_results(results)
    )
    checks = (
        [] if earlier is None else compare_with_simulation(data, earlier, name, false_alarm_rate)
    )
    first = year if earlier is None else min(int(earlier.year[0]), year)
    if earlier is None:
        _warn_of_moving_baseline(chosen, current_tac)
    elif earlier.procedure_settings.sel(procedure=name) != describe_procedure(chosen):
        warn(f"'{name}' had other settings in the earlier run, so its ranges may not apply")
    # The procedure began from the catches that were on record when it was tested.
    unknown = (*data.assumed_years, *(() if earlier is None else assumed_in(earlier)))
    management = ManagementState(
        first_year=first,
        initial_tac=chosen.starting_tac(replace(data, assumed_years=unknown), first),
        observe=lambda: data,
        assessor=Assessor(scenario.settings.seed),
    )
    current, source = _tac_in_force(chosen, data, current_tac, year, first)
    management.tacs.update(dict.fromkeys(range(year - 1 - chosen.data_lag, year), current))
    alerts = alert_rows(scenario, chosen, year, first)
    identity = {
        "command": "advise",
        "seed": str(scenario.settings.seed),
        "data": data.digest(),
        "scenario": fingerprint(name, chosen, year, first, current, checks),
    }
    with claim(out, identity, ("advice.csv", "report.html"), overwrite) as folder:
        with threadpool_limits(1):
            decision = chosen.decide(year, management)
        if isinstance(decision.advice, Effort) and decision.advice.reference == "msy":
            raise InputError(
                f"procedure '{name}' advises effort as a multiple of Fmsy, which only a simulation "
                "knows, so it cannot give real advice. Have its rule return a TAC, or a multiple "
                "of recent effort"
            )
        rows = [
            {"section": "before", "step": "TAC in force", "value": current, "note": source},
            {"section": "procedure", "step": "procedure", "note": name},
        ]
        rows += assumption_rows(data.until(year - 1 - chosen.data_lag))
        rows += decision_rows(decision, year, chosen.interval) + alerts + checks
        advice = (
            pd.DataFrame(rows, columns=COLUMNS)
            .astype(dict.fromkeys(COLUMNS[2:5], float))
            .fillna({"note": ""})
        )
        advice.attrs = provenance(scenario, "advise", "F") | {
            "procedure": name,
            "converged": int(not decision.fallback),
        }
        if decision.blame.traceback:
            advice.attrs["tracebacks"] = json.dumps({name: decision.blame.traceback})
        _warn_of_findings(advice, decision)
        if folder:
            with folder.saving(advice):
                outputs.save_page(outputs.page_of(advice), folder)
    return advice


def _warn_of_findings(advice: pd.DataFrame, decision: Decision) -> None:
    if decision.fallback:
        message = f"the procedure failed, so the TAC stays as it was: {failure(decision)}"
        warnings.warn(message, FitWarning, stacklevel=3)
    for caution in advice.note[advice.section == "caution"]:
        warnings.warn(caution, FitWarning, stacklevel=3)
    if flagged := advice.step[advice.note == OUTSIDE].tolist():
        warn(f"possible exceptional circumstances: {'; '.join(flagged)}")
    for note in advice.note[advice.section == "verdict"]:
        if note.startswith(INCONCLUSIVE):
            warn(f"the check for exceptional circumstances is {note}")


def _tac_in_force(
    procedure: Procedure, data: Observations, given: float | None, year: int, first: int
) -> tuple[float, str]:
    """The TAC that the rule and its limits start from, and where that figure came from."""
    recent = procedure.model_copy(update={"initial_tac": None}).starting_tac(data, year)
    if given is not None:
        if given and recent and not 0.01 < given / recent < 100:
            warn(f"the current TAC is {given:g} and recent catch is {recent:.0f}. Check its unit")
        return given, "given"
    if procedure.initial_tac is not None and year < first + procedure.interval:
        return procedure.initial_tac, "initial_tac"
    if year >= first + procedure.interval:
        warn(
            f"the procedure began in {first}, but the TAC now in force was not given, so the mean "
            "of the last three catches stands in for it. Give --current-tac"
        )
    return recent, f"mean of the last three {'recorded ' * bool(data.assumed_years)}catches"


def _warn_of_moving_baseline(procedure: Procedure, current_tac: float | None) -> None:
    """In the loop these baselines are set once; here they would follow the latest data."""
    rule = procedure.rule
    if isinstance(rule, IndexTarget) and rule.reference_end is None:
        warn(
            "the index target is set from the latest data. "
            "If the procedure began earlier, give its reference_end"
        )
    unanchored = isinstance(rule, ConstantCatch) and rule.catch is None
    if unanchored and procedure.initial_tac is None and current_tac is not None:
        warn(
            "the constant catch is set from the latest catches. "
            "If the procedure began earlier, give its catch or initial_tac"
        )


def _procedure(
    scenario: Scenario, given: str | Procedure | None, plugins: Paths
) -> tuple[str, Procedure]:
    if isinstance(given, Procedure):
        name, chosen = type(given.rule).__name__, given
    else:
        builder = ProcedureBuilder(Plugins.load(plugins))
        name, *others = builder.procedure_names(scenario, given)
        if given and others:
            raise InputError(f"'{given}' is a family. Choose one of: {'; '.join([name, *others])}")
        chosen = builder.build_procedures(scenario, [name])[name]
    if chosen.estimator == PERFECT or isinstance(chosen.rule, ConstantF):
        raise InputError(
            f"procedure '{name}' needs the true stock, so it cannot give real advice. "
            "Choose another"
        )
    if chosen.estimator is not None:
        check_estimator(chosen.estimator, scenario, name)
    return name, chosen
