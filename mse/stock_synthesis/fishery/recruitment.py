"""A run's recruitment and initial state, as the scenario's keys and tables."""

import numpy as np
import pandas as pd

from mse.assembly.operating_model import build_model
from mse.scenario.editing import Raw
from mse.stock_synthesis.draft import Draft, six_figures
from mse.stock_synthesis.report_file import numbers
from mse.stock_synthesis.run import LOW_FECUNDITY, PRINT_TOLERANCE, SynthesisRun
from operating_models.age_structured.history import AgeHistory
from operating_models.common.errors import warn
from operating_models.common.settings import Array

CURVE_TOLERANCE = 0.005  # Stock Synthesis smooths the cap on pup survival, and we do not.
INITIAL_TOLERANCE = 1e-3
SPAWNING_FLOOR = 0.1  # Stock Synthesis adds this to spawning output, in its stock-recruit curves.


def add_recruitment(draft: Draft) -> None:
    """Write R0, the stock-recruit curve, the initial state and any regime that continues."""
    run = draft.run
    recruitment: Raw
    if run.curve_code == LOW_FECUNDITY:
        recruitment = {
            "type": "low-fecundity",
            "z_frac": run.parameter("SR_surv_.frac"),
            "beta": run.parameter("SR_surv_Beta"),
        }
    else:
        recruitment = {"type": "beverton-holt", "steepness": run.parameter("SR_BH_steep")}
    recruitment["sd"] = run.parameter("SR_sigmaR")
    if autocorrelation := run.parameter("SR_autocorr", 0.0):
        recruitment["autocorrelation"] = autocorrelation
    draft.model |= {"r0": run.r0, "recruitment": recruitment} | _initial_state(draft)
    if regime := _continuing_regime(run):
        draft.model["regime"] = regime
        draft.notes.append(
            f"Recruitment is {regime['recruitment']:.3g} times its curve from "
            f"{regime['year']} onwards, as in the run's forecast. Reference points ignore "
            "that, as the run's do; see regime.shift_reference_points."
        )


def _initial_state(draft: Draft) -> Raw:
    run = draft.run
    rates = {run.name(fleet): float(run.by_fleet("f", fleet, "INIT")[0]) for fleet in draft.fleets}
    if not any(rates.values()):
        return {}
    # Whatever else sets the level of initial recruitment goes into the early deviations.
    flag = run.report.setting(r"(\d)\s+#.*in.initial.equ.recruitment")
    return {
        "initial_f": six_figures(sum(rates.values())),
        "initial_fleets": {name: rate for name, rate in rates.items() if rate},
        "initial_recruitment": "equilibrium" if flag == "1" else "unfished",
    }


def _continuing_regime(run: SynthesisRun) -> Raw | None:
    """The regime of the run's forecast, if one multiplier holds from some year to the end."""
    table = run.recruitment[run.recruitment.index.str.isdecimal()]
    table = table[table.index.astype(int) >= run.years[0]]
    years, expected = table.index.astype(int), numbers(table.exp_recr)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = numbers(table.filter(regex="^with_(regime|env)$"))[:, 0] / expected
        realised = numbers(table.pred_recr) / expected
    years, realised, ratios = (own[np.isfinite(ratios)] for own in (years, realised, ratios))
    ahead = years > run.years[-1]
    if np.allclose(ratios[ahead] if ahead.any() else ratios[-1], 1, rtol=PRINT_TOLERANCE):
        return None
    # With the low-fecundity curve the run prints its regime, but does not apply it.
    if run.curve_code == LOW_FECUNDITY and not np.isclose(realised[-1], ratios[-1], rtol=0.01):
        return None
    differing = np.flatnonzero(~np.isclose(ratios, ratios[-1], rtol=PRINT_TOLERANCE))
    start = int(years[differing[-1] + 1 if len(differing) else 0])
    if not ahead.any():
        warn(
            f"the run ends in a recruitment regime of {ratios[-1]:.3g} times the curve, and has no "
            "forecast to show whether it lasts. Projections return to the curve; to keep it, give "
            f"operating_model.regime a year of {run.years[-1] + 1}"
        )
        return None
    if not np.allclose(ratios[ahead & (years < start)], 1, rtol=PRINT_TOLERANCE):
        warn(
            "the run's recruitment regime changes within its forecast, between "
            f"{ratios[ahead].min():.3g} and {ratios[ahead].max():.3g} times the curve, which one "
            "regime cannot give. Projections follow the curve; see operating_model.regime"
        )
        return None
    multiplier = six_figures(ratios[years >= start].mean())
    return {"year": start, "recruitment": multiplier, "shift_reference_points": False}


def add_deviations(draft: Draft) -> None:
    """Deviations as they were applied, with the bias adjustment and any regime that has ended."""
    from operating_models.age_structured.dynamics_kernel import expected_recruits

    run, history = draft.run, _history(draft)
    r0, ages, spawning = run.r0, len(run.ages), numbers(run.history.spawnbio)
    equilibrium = _equilibrium(draft, history)
    # Older releases have another equilibrium for this curve, which ours may be far from.
    differs = not np.isclose(
        equilibrium[0, 1], run.numbers_at_age("INIT")[0, 1], CURVE_TOLERANCE, 0
    )
    if differs and run.curve_code == LOW_FECUNDITY and "initial_f" in draft.model:
        draft.model["initial_recruitment"] = "unfished"
        equilibrium = _equilibrium(draft, _history(draft))
    # Deviations are residuals, which would hide a wrong curve or a wrong initial state.
    _check_initial_state(run, equilibrium)
    _check_curve(run, expected_recruits(history.stock, r0, spawning + SPAWNING_FLOOR))
    _note_recruits_above_pups(draft)
    first = np.maximum(run.numbers_at_age("TIME")[0, 1:], 1e-30)
    early = np.log(first / np.maximum(equilibrium[0, 1:], 1e-30))[::-1]
    expected = expected_recruits(history.stock, r0, spawning)
    later = np.log(numbers(run.history.recruit_0) / expected) - history.shift(run.years).offset
    born = np.arange(run.years[0] - ages + 1, run.years[-1] + 1)
    deviations = pd.DataFrame({"deviation": np.append(early, later).round(6) + 0.0}, born)
    draft.model["deviations"] = draft.add_table("deviations.csv", deviations)


def _note_recruits_above_pups(draft: Draft) -> None:
    run = draft.run
    excess = numbers(run.history.recruit_0) / numbers(run.history.spawnbio) - 1
    if run.curve_code == LOW_FECUNDITY and (excess > PRINT_TOLERANCE).any():
        draft.notes.append(
            f"The run has up to {excess.max():.2%} more recruits than pups, in "
            f"{(excess > PRINT_TOLERANCE).sum()} of its years. Ours never exceed pups, so those "
            "year classes are that much smaller in the replay."
        )


def _history(draft: Draft) -> AgeHistory:
    history = build_model(draft.scenario()).model.history
    assert isinstance(history, AgeHistory)
    return history


def _equilibrium(draft: Draft, history: AgeHistory) -> Array:
    """Our numbers (sex, age) in the first year, with no deviations."""
    run, initial_f = draft.run, draft.model.get("initial_f", 0.0)
    unknowns = {"r0": np.array([run.r0]), "initial": np.array([initial_f])}
    state = history.start(unknowns, np.zeros(1)).population.state
    return state[0, : len(run.sexes) * len(run.ages)].reshape(len(run.sexes), -1)


def _check_initial_state(run: SynthesisRun, ours: Array) -> None:
    """Compare the shares at sex and age (sex, age) of the equilibrium before the first year."""
    # Age 0 is the first year's recruits, which are no part of it.
    ours, theirs = ours[:, 1:], run.numbers_at_age("INIT")[:, 1:]
    ours, theirs = ours / ours.sum(), theirs / theirs.sum()
    if not np.allclose(ours, theirs, rtol=INITIAL_TOLERANCE, atol=1e-7):
        warn(
            "the equilibrium before the first year differs in its ages from the run's. The history "
            "starts from the run's females, but check initial_f and initial_fleets"
        )


def _check_curve(run: SynthesisRun, ours: Array) -> None:
    table = run.recruitment.reindex([str(year) for year in run.years])
    theirs = numbers(table.exp_recr)[None]
    if run.curve_code == LOW_FECUNDITY:  # Some releases print it with the deviation applied.
        deviation = np.nan_to_num(numbers(table.dev))
        share = np.nan_to_num(numbers(table.filter(regex="^biasadj"))[:, 0])
        bias = share * run.parameter("SR_sigmaR") ** 2 / 2
        theirs = theirs / np.exp([0 * deviation, deviation, deviation - bias])
    if not (gap := np.abs(theirs / ours - 1).min(axis=0).max()) <= CURVE_TOLERANCE:
        warn(
            f"expected recruitment differs from the run's exp_recr by up to {gap:.1%}. The history "
            "uses the run's recruits, but projections use our curve, so check it and the biology"
        )
