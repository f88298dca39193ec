"""The features of a run that we do not model, each found and refused by name."""

import re

import numpy as np
import pandas as pd

from mse.stock_synthesis.reading import inputs
from mse.stock_synthesis.report_file import PRINT_TOLERANCE, ReportFile, numbers
from operating_models.common.errors import InputError
from operating_models.common.settings import Array

# Stock Synthesis's codes for stock-recruit curves.
BEVERTON_HOLT, LOW_FECUNDITY = "3", "7"
UNSUPPORTED_CURVES = {
    "2": "Ricker",
    "4": "no-curve",
    "5": "hockey-stick",
    "6": "flat-top Beverton-Holt",
    "8": "Shepherd",
    "9": "Ricker power",
}
SUM_TOLERANCE = 1e-3  # For a printed total against the sum of its printed parts.
LATEST_SPAWNING = 1.01  # As a month. So few die by then that it is the start of the year.
EMPIRICAL_WEIGHTS = "empirical weight at age"
LATE_SPAWNING = "spawning after the start of the year"


def refuse_unsupported(report: ReportFile, biology: pd.DataFrame, curve_code: str | None) -> None:
    """Raise an error that names what the run has and we lack. `biology` is its table at age."""
    if curve_code is None:
        raise InputError(
            f"{report.path}: the SPAWN_RECRUIT table is missing. "
            "Run Stock Synthesis with detailed output"
        )
    # Each search relies on those before it having found nothing.
    _refuse(report, _structure(report, biology, curve_code))
    _refuse(report, _changes_by_year(report, biology))
    _refuse(report, _shown_by_totals(report, biology))


def _refuse(report: ReportFile, found: dict[str, bool]) -> None:
    if names := [name for name, present in found.items() if present]:
        raise InputError(
            f"{report.path}: this run cannot be imported, because it has {'; '.join(names)}"
        )


def _structure(
    report: ReportFile, biology: pd.DataFrame, curve_code: str | None
) -> dict[str, bool]:
    series, labels = report.table("TIME_SERIES", "era"), report.table("PARAMETERS", "label").label
    settlement = report.table("RECRUITMENT_DIST", "settle_month", required=False)[:1]
    duration = report.setting(r"Season_Durations:?\s+(\S+)")
    curve = UNSUPPORTED_CURVES.get(curve_code or "", "special")
    return {
        "more than one area": series.area.nunique() > 1,
        "more than one season": series.seas.nunique() > 1 or float(duration or 1) != 1,
        "more than one growth pattern": biology.bio_pattern.nunique() > 1,
        "platoons": biology.platoon.nunique() > 1,
        "more than one settlement event": biology.settlement.nunique() > 1,
        "recruits that settle after their first year": len(settlement) > 0
        and (float(settlement.settle_month.iloc[0]) >= 13 or float(settlement.age.iloc[0]) > 0),
        LATE_SPAWNING: (inputs.spawning_month(report) or 1) > LATEST_SPAWNING,
        EMPIRICAL_WEIGHTS: inputs.reads_weights(report),
        "Pope's approximation for F": any(name.startswith("hrate") for name in series),
        "hermaphroditism": any(name.startswith("Herm") for name in labels),
        "predator fleets": any(name.startswith("M2_") for name in labels),
        f"a {curve} stock-recruit curve": curve_code not in (BEVERTON_HOLT, LOW_FECUNDITY),
    }


def _in_history(report: ReportFile, table: pd.DataFrame) -> pd.DataFrame:
    series = report.table("TIME_SERIES", "era")
    return table[table.yr.isin(series.yr[series.era == "TIME"])] if len(table) else table


def _changes_by_year(report: ReportFile, biology: pd.DataFrame) -> dict[str, bool]:
    found = {}
    by_year = _in_history(report, report.table(r"MGparm_By_Year\S*", "yr", required=False))
    for name, cells in by_year.items():
        if re.match(r"yr$|change\?|natm|catch_mult|recrdist|agekey", name):
            continue
        kind = (
            "maturity or fecundity"
            if re.match("mat|eggs", name)
            else "sex ratio"
            if name.startswith("fracfemale")
            else "growth"
        )
        found[f"time-varying {kind} ({name})"] = _varies(numbers(cells))
    at_age = report.table("AGE_SELEX", "factor")
    fecundity = _in_history(report, at_age[at_age.factor == "Fecund"])
    found["time-varying fecundity at age"] = not any(found.values()) and _varies(
        numbers(fecundity[_ages(biology)])
    )
    found["time-varying stock-recruit parameters"] = any(
        re.match(r"SR_(LN|BH|surv).*_(BLK|ENV|DEV|dev|Trend)", name)
        for name in report.table("PARAMETERS", "label").label
    )
    return found


def _shown_by_totals(report: ReportFile, biology: pd.DataFrame) -> dict[str, bool]:
    """What an older report does not state, but shows in totals that its numbers at age miss."""
    history = _in_history(report, report.table("TIME_SERIES", "era"))
    table, sexes = _in_history(report, report.table("NUMBERS_AT_AGE", "era")), biology.sex.nunique()
    rows = table[table["beg/mid"] == "B"].sort_values(["sex"], kind="stable")
    alive = numbers(rows[_ages(biology)]).reshape(sexes, len(history), -1)
    weight = numbers(biology.wt_beg).reshape(sexes, -1)
    biomass = np.einsum("sya,sa->y", alive, weight)
    if not np.allclose(biomass, numbers(history.bio_all), rtol=SUM_TOLERANCE):
        return {f"{EMPIRICAL_WEIGHTS} (biomass is not numbers times one set of weights)": True}
    if inputs.spawning_month(report) is not None:
        return {}
    spawning = numbers(biology["mat*fecund"]).reshape(sexes, -1)[0]
    counted = numbers(history.spawnbio) / (alive[0] @ spawning)
    # A one-sex run may count only its female share.
    parameters = report.table("PARAMETERS", "label")
    female = numbers(parameters.value[parameters.label.str.startswith("FracFemale")])
    shares = [1.0] if sexes == 2 else [1.0, *female]
    return {LATE_SPAWNING: not any(np.allclose(counted, own, rtol=SUM_TOLERANCE) for own in shares)}


def _ages(biology: pd.DataFrame) -> list[str]:
    return [str(age) for age in range(len(biology) // biology.sex.nunique())]


def _varies(values: Array) -> bool:
    return bool(len(values)) and not np.allclose(
        values, values[0], rtol=PRINT_TOLERANCE, atol=1e-7, equal_nan=True
    )
