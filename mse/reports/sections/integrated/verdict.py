"""What the diagnostics of an integrated model add to the verdict."""

import numpy as np
import pandas as pd

from estimators.diagnostics.fit_statistics import runs_test_can_fail
from mse.reports.formatting import number
from mse.reports.sections.diagnostic_verdict import (
    DiagnosticResult,
    Tables,
    failed_analyses,
    fails_mase,
    fails_runs_test,
)
from mse.results.fits import LABELS, SAME_OPTIMUM, fails_sdnr, is_fitted

# Half the 95% point of chi-squared with one degree of freedom.
PROFILE_LIMIT = 1.92
DATA_COMPONENTS = ("index", "lengths")
MOST_NAMED = 3
# An ASPM whose limits for spawning output are further apart than this follows the prior on R0.
WIDEST_ASPM = 100


def integrated_findings(tables: Tables, last_year: int) -> list[DiagnosticResult]:
    """On the lengths, the profile, the jitters and the ASPM."""
    return [
        *_lengths(tables),
        *_length_hindcasts(tables),
        *_profile(tables),
        *_jitters(tables),
        *_aspm(tables, last_year),
    ]


def length_failures(table: pd.DataFrame) -> dict[str, pd.Series]:
    """Whether each series in `length_residuals` fails each test, by that test's column."""
    failures = {
        "sdnr": fails_sdnr(table),
        "runs_p": fails_runs_test(table),
        "gap": ~(table.gap <= table.gap_limit),
    }
    return {column: failed & is_fitted(table) for column, failed in failures.items()}


def _lengths(tables: Tables) -> list[DiagnosticResult]:
    if "length_residuals" not in tables:
        return []
    table, findings = tables["length_residuals"], []
    fitted, failures = is_fitted(table), length_failures(table)
    means = tables["mean_length"].groupby("series").residual
    can_fail = table.series.map(
        lambda own: runs_test_can_fail(means.get_group(own).dropna().values)
    )
    for column, name, tested in (
        ("sdnr", "SDNR of mean length", fitted & table.sdnr_limit.notna()),
        ("runs_p", "runs test of mean length", fitted & can_fail),
        ("gap", "overall length fit", fitted),
    ):
        if failed := failures[column].sum():
            words = f"{name} for {failed} of {fitted.sum()} series"
            findings.append(DiagnosticResult("FAILED", words))
        elif tested.any():
            findings.append(DiagnosticResult("Passed", name))
        if untested := (fitted & ~tested & ~failures[column]).sum():
            words = f"{name} for {untested} series with too few residuals of each sign"
            findings.append(DiagnosticResult("Not tested", words))
    if unfitted := (~fitted).sum():
        words = f"{unfitted} length series with weight 0, so not fitted"
        findings.append(DiagnosticResult("Not tested", words))
    return findings


def _length_hindcasts(tables: Tables) -> list[DiagnosticResult]:
    if "length_mase" not in tables:
        if "length_residuals" in tables and "retrospective" in tables:
            failed = "hindcast" in failed_analyses(tables)
            why = "the hindcasts failed" if failed else "there was no sample to predict"
            return [DiagnosticResult("Not tested", f"MASE of mean length, as {why}")]
        return []
    table = tables["length_mase"]
    words = f"{len(table)} series (joint {number(table.joint_mase[0])})"
    if count := fails_mase(table).sum():
        return [DiagnosticResult("FAILED", f"MASE of mean length for {count} of {words}")]
    return [DiagnosticResult("Passed", f"MASE of mean length for {words}")]


def profile_pulls(profile: pd.DataFrame) -> pd.DataFrame:
    """The R0 that suits each set of data best, and what it loses at the one that suits the total.

    Sets that lose more than `PROFILE_LIMIT` are in `conflict`. The table is by falling `loss`.
    """
    total = profile[profile.component == "total"]
    best = total.r0[total.change.idxmin()]
    data = profile[profile.component.isin(DATA_COMPONENTS)]
    rows = [
        (component, source, own.r0[own.change.idxmin()], own.change[own.r0 == best].iloc[0])
        for (component, source), own in data.groupby(["component", "source"], sort=False)
        if source or data.source[data.component == component].nunique() > 2
    ]
    table = pd.DataFrame(rows, columns=["component", "source", "r0", "loss"])
    table = table.assign(is_higher=table.r0 > best, conflict=table.loss > PROFILE_LIMIT)
    return table.sort_values("loss", ascending=False, kind="stable", ignore_index=True)


def _not_made(tables: Tables, analysis: str, name: str) -> list[DiagnosticResult]:
    if analysis in failed_analyses(tables):
        return [DiagnosticResult("Not tested", f"{name}, which failed")]
    return [DiagnosticResult("Not run", name)]


def _profile(tables: Tables) -> list[DiagnosticResult]:
    if "profile" not in tables:
        return _not_made(tables, "profile", "R0 profile")
    profile, findings = tables["profile"], []
    total = profile[profile.component == "total"]
    mode = tables["summary"].set_index("quantity")["mode"]["r0"]
    if (gain := total.change[(total.r0 - mode).abs().idxmin()]) > SAME_OPTIMUM:
        words = f"the R0 profile found an optimum better by {number(gain)}"
        findings.append(DiagnosticResult("FAILED", words))
    pulls = profile_pulls(profile)
    if len(conflicts := pulls[pulls.conflict]):
        named = [
            f"{f'{own.source} {own.component}' if own.source else f'all {own.component} data'} "
            f"for {'more' if own.is_higher else 'less'}"
            for own in conflicts.head(MOST_NAMED).itertuples()
        ]
        named += [f"and {len(conflicts) - MOST_NAMED} more"] * (len(conflicts) > MOST_NAMED)
        findings.append(DiagnosticResult("FAILED", f"agreement on R0 ({', '.join(named)})"))
    elif len(pulls) > 1:
        findings.append(DiagnosticResult("Passed", "agreement on R0"))
    else:
        findings.append(DiagnosticResult("Not tested", "agreement on R0, with one set of data"))
    return findings


def _jitters(tables: Tables) -> list[DiagnosticResult]:
    if "jitter" not in tables:
        return _not_made(tables, "jitter", "jitters")
    above = tables["jitter"].above_fit
    if better := (above < -SAME_OPTIMUM).sum():
        words = f"{better} of {len(above)} jitters found an optimum better by up to "
        return [DiagnosticResult("FAILED", words + number(-above.min()))]
    if agree := (above <= SAME_OPTIMUM).sum():
        words = f"jitters ({agree} of {len(above)} reached the fit's optimum, and none a better)"
        return [DiagnosticResult("Passed", words)]
    return [DiagnosticResult("FAILED", f"none of {len(above)} jitters reached the fit's optimum")]


def aspm_comparison(tables: Tables, last_year: int) -> pd.DataFrame:
    """The last year's spawning output and status in the full fit and the ASPM, by quantity.

    They `disagree` where each one's median is outside the other's interval, unless the ASPM's
    scale `is_open`.
    """
    full, aspm = (
        tables[name].set_index(["year", "quantity"]).loc[last_year].loc[["sb", "sb_sbmsy"]]
        for name in ("trajectory", "aspm")
    )
    overlap = full["median"].between(aspm.lower, aspm.upper)
    overlap |= aspm["median"].between(full.lower, full.upper)
    is_open = aspm.upper["sb"] > WIDEST_ASPM * aspm.lower["sb"]
    table = full.join(aspm.add_prefix("aspm_"))
    return table.assign(is_open=is_open, disagree=np.logical_not(overlap | is_open))


def _aspm(tables: Tables, last_year: int) -> list[DiagnosticResult]:
    if "aspm" not in tables:
        return _not_made(tables, "ASPM", "ASPM")
    table = aspm_comparison(tables, last_year)
    if table.is_open.any():
        words = "agreement with the ASPM, as the indices alone leave the stock's size open"
        return [DiagnosticResult("Not tested", words)]
    if not table.disagree.any():
        return [DiagnosticResult("Passed", "agreement with the ASPM")]
    values = ", ".join(
        f"{LABELS[name].replace('Spawning', 'spawning')} {number(own.aspm_median)} "
        f"against {number(own['median'])}"
        for name, own in table[table.disagree].iterrows()
    )
    return [DiagnosticResult("FAILED", f"agreement with the ASPM ({values})")]
