"""`mse advise`: the next TAC from one procedure on the real data."""

from collections.abc import Sequence
from os import PathLike

import pandas as pd
import xarray as xr

from mse.analyses.advice.analysis import give_advice
from mse.analyses.advice.exceptional import check_rate
from mse.analyses.advice.planning import plan_advice
from mse.assembly.plugins import Paths
from mse.commands.common import open_scenario
from mse.management.procedure import Procedure
from mse.reports import outputs
from mse.scenario.loading import ScenarioLike
from mse.storage.folder import Out, claim


def advise(
    scenario: ScenarioLike,
    *,
    procedure: str | Procedure | None = None,
    current_tac: float | None = None,
    in_force: Sequence[str] | str | None = None,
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
    in_force : list of str, optional
        The names of the procedure's measures that are in force now.
    year : int, optional
        The TAC's first year. Default: the one after any `[interim]`, or else the earliest that
        uses all the data, given the data lag.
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
    plan = plan_advice(
        open_scenario(scenario, seed),
        procedure,
        plugins,
        year=year,
        current_tac=current_tac,
        in_force=in_force,
        results=results,
        false_alarm_rate=false_alarm_rate,
    )
    with claim(out, plan.identity(), ("advice.csv", "report.html"), overwrite) as folder:
        advice = give_advice(plan)
        if folder:
            with folder.saving(advice):
                outputs.save_page(outputs.page_of(advice), folder)
    return advice
