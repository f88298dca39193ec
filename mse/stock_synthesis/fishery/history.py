"""A run's catch, recruitment and initial state, as the scenario's keys and tables."""

import numpy as np
import pandas as pd

from mse.assembly.operating_model import build_model
from mse.scenario.editing import Raw
from mse.stock_synthesis.draft import Draft, six_figures
from mse.stock_synthesis.report_file import numbers
from mse.stock_synthesis.run import BEVERTON_HOLT, LOW_FECUNDITY
from operating_models.age_structured.history import AgeHistory
from operating_models.common.errors import warn


def add_catch(draft: Draft) -> None:
    """Write the catch, each fleet in its own unit."""
    run = draft.run
    counted = [fleet for fleet in draft.fleets if run.reports_numbers(fleet)]
    catch = {
        run.name(f): run.by_fleet("dead(n)" if f in counted else "dead(b)", f) for f in draft.fleets
    }
    weights = {
        run.name(f): six_figures(
            run.by_fleet("dead(b)", f).sum() / run.by_fleet("dead(n)", f).sum()
        )
        for f in counted
    }
    # Listing the columns keeps a fleet called "Total" or "SE" from being misread.
    table = {
        "file": draft.add_table("catch.csv", pd.DataFrame(catch, run.years)),
        "columns": list(catch),
    }
    draft.raw["data"] |= {"catch": table} | ({"mean_weight": weights} if weights else {})


def add_recruitment(draft: Draft) -> None:
    """Write R0, the stock-recruit curve and the initial state."""
    run = draft.run
    recruitment: Raw = {
        "sd": run.parameter("SR_sigmaR"),
        "autocorrelation": run.parameter("SR_autocorr", 0.0),
    }
    if run.curve_code == LOW_FECUNDITY:
        recruitment |= {
            "type": "low-fecundity",
            "z_frac": run.parameter("SR_surv_.frac"),
            "beta": run.parameter("SR_surv_Beta"),
        }
    else:
        recruitment |= {"type": "beverton-holt", "steepness": run.parameter("SR_BH_steep")}
    draft.model["r0"] = run.r0
    draft.model["recruitment"] = recruitment
    draft.model |= _initial_state(draft)


def _initial_state(draft: Draft) -> Raw:
    run = draft.run
    rates = {run.name(fleet): float(run.by_fleet("f", fleet, "INIT")[0]) for fleet in draft.fleets}
    if not any(rates.values()):
        return {}
    virgin, initial = run.r0, float(run.recruitment.pred_recr["Init"])
    follows_curve = run.curve_code == BEVERTON_HOLT and not np.isclose(virgin, initial, rtol=1e-4)
    return {
        "initial_f": six_figures(sum(rates.values())),
        "initial_fleets": {name: rate for name, rate in rates.items() if rate},
        "initial_recruitment": "equilibrium" if follows_curve else "unfished",
    }


def add_deviations(draft: Draft) -> None:
    """Deviations as they were applied, with the bias adjustment and any regime offset."""
    from operating_models.age_structured.dynamics_kernel import expected_recruits

    run, history = draft.run, build_model(draft.scenario()).model.history
    assert isinstance(history, AgeHistory)
    r0, ages = draft.model["r0"], len(run.ages)
    unknowns = {"r0": np.array([r0]), "initial": np.array([draft.model.get("initial_f", 0.0)])}
    equilibrium = history.start(unknowns, np.zeros(1)).population.state[0, 1:ages]
    early = np.log(np.maximum(run.numbers_at_age("TIME")[0, 1:], 1e-30) / equilibrium)[::-1]
    expected = expected_recruits(history.stock, float(r0), numbers(run.history.spawnbio))
    deviations = np.append(early, np.log(numbers(run.history.recruit_0) / expected)).round(6) + 0.0
    born = np.arange(run.years[0] - ages + 1, run.years[-1] + 1)
    draft.model["deviations"] = draft.add_table(
        "deviations.csv", pd.DataFrame({"deviation": deviations}, born)
    )
    printed = run.report.table("SPAWN_RECRUIT", "exp_recr", required=False)
    if len(printed):
        theirs = (
            pd.Series(numbers(printed.exp_recr), numbers(printed.yr))
            .groupby(level=0)
            .first()
            .reindex(run.years)
        )
        if (gap := (theirs / expected - 1).abs().max()) > 0.01:
            warn(
                f"expected recruitment differs from the run's exp_recr by up to {gap:.1%}; "
                "the history uses the run's recruits"
            )
