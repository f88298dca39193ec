"""A summary of which diagnostics a fit passes. One that could not be computed never passes."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import pandas as pd

from estimators.diagnostics.fit_statistics import SIGNIFICANCE, runs_test_can_fail
from mse.reports.formatting import number
from mse.results.fits import LABELS, fails_sdnr, is_fitted

RHO_RANGE = (-0.15, 0.2)
RHOS = {"rho": "Mohn's rho", "forecast_rho": "forecast rho"}
Tables = dict[str, pd.DataFrame]
Outcome = Literal["FAILED", "Passed", "Not tested", "Not run"]
OUTCOMES: tuple[Outcome, ...] = ("FAILED", "Passed", "Not tested", "Not run")


class DiagnosticResult(NamedTuple):
    """What became of one diagnostic, or of a part of it."""

    outcome: Outcome
    words: str


def fails_runs_test(residuals: pd.DataFrame) -> pd.Series:
    """Whether each index fails the runs test. A missing p-value counts as a failure."""
    return ~(residuals.runs_p >= SIGNIFICANCE)


def fails_rho(rho: pd.Series) -> pd.Series:
    """Whether each quantity's rho is outside `RHO_RANGE`. A missing one does not fail."""
    return rho.notna() & ~rho.between(*RHO_RANGE)


def fails_mase(mase: pd.DataFrame) -> pd.Series:
    """Whether each index was predicted no better than by repeating its last value."""
    return ~(mase.mase < 1)


def failed_analyses(tables: Tables) -> list[str]:
    """The kind of each refit that failed."""
    return list(tables["failed_refits"].analysis) if "failed_refits" in tables else []


def diagnostic_verdict(
    tables: Tables, quantities: list[str], more: Sequence[DiagnosticResult] = ()
) -> str:
    """What failed, what passed and what was not done. Rho is judged for `quantities`."""
    failures, findings = failed_analyses(tables), _residuals(tables)
    if {"retrospective", "hindcast"} & {*failures, *tables}:
        findings += _retrospective(tables, quantities) + _hindcasts(tables, "hindcast" in failures)
    else:
        findings.append(DiagnosticResult("Not run", "peels and hindcasts (Mohn's rho, MASE)"))
    findings += more
    if failures:
        findings.append(
            DiagnosticResult("FAILED", f"{len(failures)} of the refits, which are left out")
        )
    return "Diagnostics. " + " ".join(
        f"{outcome}: {'; '.join(words)}."
        for outcome in OUTCOMES
        if (words := [own.words for own in findings if own.outcome == outcome])
    )


def _indices(count: int) -> str:
    return f"{count} {'index' if count == 1 else 'indices'}"


def _residuals(tables: Tables) -> list[DiagnosticResult]:
    if "residuals" not in tables:
        return [DiagnosticResult("Not tested", "runs test and SDNR, as no index was fitted")]
    fitted, findings = is_fitted(tables["residuals"]), []
    table = tables["residuals"][fitted]
    if unfitted := (~fitted).sum():
        words = f"{_indices(unfitted)} with weight 0, so not fitted"
        findings.append(DiagnosticResult("Not tested", words))
    if table.empty:
        return findings
    values = tables["index_fit"].groupby("index").residual
    can_fail = table["index"].map(lambda name: runs_test_can_fail(values.get_group(name).values))
    for name, failed, tested, why in (
        ("runs test", fails_runs_test(table), can_fail, "too few residuals of each sign"),
        ("SDNR", fails_sdnr(table), table.sdnr_limit.notna(), "a single value"),
    ):
        if failed.any():
            findings.append(
                DiagnosticResult("FAILED", f"{name} for {failed.sum()} of {_indices(len(table))}")
            )
        elif tested.any():
            findings.append(DiagnosticResult("Passed", name))
        if untested := int((~tested & ~failed).sum()):
            findings.append(
                DiagnosticResult("Not tested", f"{name} for {_indices(untested)} with {why}")
            )
    return findings


def _retrospective(tables: Tables, quantities: list[str]) -> list[DiagnosticResult]:
    if "mohns_rho" not in tables:
        return [DiagnosticResult("Not tested", "Mohn's rho, as every peel failed")]
    table, findings = tables["mohns_rho"].set_index("quantity").reindex(quantities), []
    for column, name in RHOS.items():
        if column not in table:
            continue
        rho = table[column].rename(LABELS | {"biomass": "biomass", "sb": "spawning output"})
        if len(failed := rho[fails_rho(rho)]):
            values = ", ".join(f"{label} {value:+.2f}" for label, value in failed.items())
            findings.append(DiagnosticResult("FAILED", f"{name} ({values})"))
        elif rho.notna().any():
            findings.append(DiagnosticResult("Passed", name))
        if missing := ", ".join(rho.index[rho.isna()]):
            findings.append(
                DiagnosticResult("Not tested", f"{name} of {missing}, which is undefined")
            )
    return findings


def _hindcasts(tables: Tables, any_failed: bool) -> list[DiagnosticResult]:
    if "mase" not in tables:
        why = "the hindcasts failed" if any_failed else "there was no index value to predict"
        return [DiagnosticResult("Not tested", f"MASE, as {why}")]
    table = tables["mase"]
    joint, failed = f"(joint {number(table.joint_mase[0])})", fails_mase(table).sum()
    if failed:
        return [DiagnosticResult("FAILED", f"MASE for {failed} of {_indices(len(table))} {joint}")]
    return [DiagnosticResult("Passed", f"MASE for {_indices(len(table))} {joint}")]
