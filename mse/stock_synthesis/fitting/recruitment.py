"""The run's unknowns of recruitment, and of the equilibrium before its first year."""

import re

import numpy as np

from mse.scenario.editing import Raw
from mse.stock_synthesis.draft import Draft
from mse.stock_synthesis.fitting.priors import Link
from mse.stock_synthesis.fitting.unknowns import EXP, Unknowns
from mse.stock_synthesis.reading.parameters import Parameter, is_close
from mse.stock_synthesis.report_file import numbers
from mse.stock_synthesis.run import SynthesisRun

CURVE_KEYS = {"steepness": "SR_BH_steep", "z_frac": "SR_surv_.frac"}
WEIGHTS = {
    "recruitment": "recruitment",
    "late_recruitment": "forecast_recruitment",
    "initial_regime": "initeq_regime",
    "priors": "parm_priors",
}
LEAST_WEIGHT = 1e-6  # A deviation needs some prior.
NO_RAMP = -1  # As the most bias adjustment, it gives all of it to every deviation.


def add_recruitment_unknowns(draft: Draft, unknowns: Unknowns) -> None:
    """R0, the curve, the equilibrium, the deviations, and the lambdas that are not of data."""
    parameters = unknowns.parameters
    unknowns.add(parameters.matching(r"SR_LN\(R0\)")[0], ("r0",), EXP)
    for key, label in CURVE_KEYS.items():
        if (own := parameters.first(label)) and own.estimated:
            unknowns.add(own, ("recruitment", key))
    _add_regime(unknowns)
    for fleet in draft.fleets:
        _add_equilibrium(unknowns, fleet)
    unknowns.put(("recruitment_deviations",), _deviations(unknowns) or False)
    for key, component in WEIGHTS.items():
        if (weight := unknowns.likelihoods.weight(component)) != 1:
            is_deviations = key.endswith("recruitment")
            unknowns.put(("weights", key), max(weight, LEAST_WEIGHT) if is_deviations else weight)


def _add_regime(unknowns: Unknowns) -> None:
    run, parameters = unknowns.run, unknowns.parameters
    before = run.years[0] - 1 - run.report.year_shift
    initial = parameters.first(rf"SR_R1_offset|SR_regime_BLK\d+(add|repl)_{before}")
    if initial and (initial.estimated or initial.value):
        unknowns.add(initial, ("initial_regime",))
    others = parameters.matching("SR_regime.*|SR_envlink")
    if any(own.value for own in others if own != initial and "_dev_" not in own.label):
        unknowns.lacking.append("recruitment regimes within the history")


def _add_equilibrium(unknowns: Unknowns, fleet: int) -> None:
    run, name = unknowns.run, unknowns.run.name(fleet)
    rate, place = float(run.by_fleet("f", fleet, "INIT")[0]), ("equilibrium", name)
    if not rate:
        return
    labelled = unknowns.parameters.matching(rf"InitF_(seas_1_flt_)?{fleet}.*")
    if own := next((own for own in labelled if is_close(own.value, rate)), None):
        unknowns.add(own, (*place, "f"), Link(least=0.0), f"initial_f[{name}]")
    else:
        unknowns.put((*place, "f"), rate)
    catch, sd = equilibrium_catch(run, fleet)
    if catch > 0 and sd > 0:
        unknowns.table["equilibrium"][name] |= {"catch": catch, "catch_sd": sd}
        if (weight := unknowns.likelihoods.fleet_weight("init_equ", fleet)) != 1:
            unknowns.put((*place, "weight"), weight)


def equilibrium_catch(run: SynthesisRun, fleet: int) -> tuple[float, float]:
    """A fleet's observed catch before the first year, and its log SD."""
    table = run.report.table("CATCH", "obs", required=False)
    rows = table[table.fleet == str(fleet)] if len(table) else table
    if not len(rows):
        return 0.0, 0.0
    # Version 3.24 has no row for it, and one SD for all of a fleet's years.
    has_row = rows.yr.iloc[0].upper() == "INIT"
    catch = numbers(rows.obs) if has_row else run.by_fleet("obs_cat", fleet, "INIT")
    return float(np.nan_to_num(catch[0])), float(numbers(rows.se)[0])


def _deviations(unknowns: Unknowns) -> Raw:
    """The table of the deviations that the run estimated; empty if it estimated none."""
    run = unknowns.run
    eras = {era: _by_year(unknowns, era) for era in ("Early", "Main", "Late")}
    estimated = {era: own for era, own in eras.items() if any(p.estimated for p in own.values())}
    if "Main" not in estimated:
        estimated = {}
    if any(p.value for era in eras.keys() - estimated.keys() for p in eras[era].values()):
        unknowns.lacking.append("recruitment deviations that are fixed")
    for own in estimated.values():
        for year, parameter in own.items():
            unknowns.places[parameter.label] = ("recruitment_deviations",)
            unknowns.values[f"deviation[{year}]"] = parameter.value
    if not estimated:
        return {}
    main = estimated["Main"]
    table: Raw = {"years": [min(main), max(main)]}
    table |= {"first_early": min(eras["Early"])} if "Early" in estimated else {}
    table |= {"late": False} if max(main) < run.years[-1] and "Late" not in estimated else {}
    method = run.report.setting(r".*RecDev_method:\s*(\d)")
    if method not in (None, "1", "2"):
        unknowns.lacking.append(f"recruitment deviations of option {method}")
    if method == "1" or (not method and abs(sum(own.value for own in main.values())) < 1e-4):
        table["sum_to_zero"] = True
    return table | _bias_ramp(run) | {"as_of": int(run.years[-1])}


def _by_year(unknowns: Unknowns, era: str) -> dict[int, Parameter]:
    run, found = unknowns.run, {}
    for own in unknowns.parameters.matching(rf"{era}_(InitAge|RecrDev)_-?\d+"):
        number = int(own.label.rsplit("_", 1)[1])
        year = run.years[0] - number if "InitAge" in own.label else number + run.report.year_shift
        if year <= run.years[-1]:
            found[int(year)] = own
    return found


def _bias_ramp(run: SynthesisRun) -> Raw:
    line = run.report.setting(r"(.*breakpoints_for_bias_adjustment_ramp.*)") or ""
    line += " " + (run.report.setting(r"max_bias_adj:\s*(\S+)") or "")
    *years, most = [float(word) for word in line.split() if re.match(r"-?\d", word)][:5]
    if most == NO_RAMP:
        return {}
    shifted = [year + run.report.year_shift for year in years]
    return {"bias_ramp": {"years": shifted, "most": most}}
