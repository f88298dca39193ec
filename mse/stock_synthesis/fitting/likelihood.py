"""Our objective at the run's estimates, beside the run's own."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from mse.stock_synthesis.draft import Draft
from mse.stock_synthesis.fitting.estimator import OTHER_DATA, Refit
from mse.stock_synthesis.fitting.indices import log_se_terms
from mse.stock_synthesis.fitting.unknowns import Unknowns
from mse.stock_synthesis.report_file import numbers

AGREEMENT = 0.05  # In negative log likelihood.
COLUMNS = ["component", "source", "stock_synthesis", "ours", "difference"]
EQUILIBRIUM = "equilibrium catch"
# Our names for the components that are not by fleet, and the report's.
WHOLE = {
    "recruitment": "recruitment",
    "late recruitment": "forecast_recruitment",
    "initial regime": "initeq_regime",
    "soft bounds": "parm_softbounds",
}
LACKING = OTHER_DATA | {
    "catch": "catch",
    "parm_devs": "parameter deviations",
    "crash_pen": "crash penalty",
}
NEGLIGIBLE = 1e-4  # Of a component that we lack.
MOST_NAMED = 6
Key = tuple[str, str]  # A component and its source.


def compare_likelihoods(draft: Draft, refit: Refit | None) -> pd.DataFrame:
    """Each component times its lambda; `ours` is blank where we lack it. Gaps get a note."""
    if refit is None:
        return pd.DataFrame(columns=COLUMNS)
    try:
        ours = _ours(draft, refit)
    except Exception as error:  # The operating model does not depend on it.
        draft.notes.append(
            "The integrated estimator could not be checked against the run, so do not rely on it "
            f"({type(error).__name__}: {error})."
        )
        return pd.DataFrame(columns=COLUMNS)
    theirs = dict(_theirs(refit.unknowns))
    if not refit.unknowns.likelihoods.has_equilibrium_by_fleet:
        by_fleet = [key for key in ours if key[0] == EQUILIBRIUM]
        ours |= {(EQUILIBRIUM, ""): sum(map(ours.pop, by_fleet))} if by_fleet else {}
    rows = [
        (*key, theirs.get(key, 0.0), ours.get(key, np.nan))
        for key in theirs | ours
        if max(abs(theirs.get(key, 0.0)), abs(ours.get(key, 0.0))) > NEGLIGIBLE
    ]
    table = pd.DataFrame(rows, columns=COLUMNS[:-1])
    table["difference"] = table.ours - table.stock_synthesis
    draft.notes += _notes(table)
    return table.round(6)


def _ours(draft: Draft, refit: Refit) -> dict[Key, float]:
    table = refit.estimator.likelihood(refit.data, refit.unknowns.values)
    fleets = {own.name: draft.run.name(own.fleet) for own in refit.sources}
    totals: dict[Key, float] = defaultdict(float, {(name, ""): 0.0 for name in WHOLE})
    for component, source, value in zip(table.component, table.source, table.weighted, strict=True):
        if not np.isfinite(value):
            raise ValueError(f"its {component} component is not finite")
        name = source if component in ("index", EQUILIBRIUM) else ""
        if component != "total":
            totals[component, fleets[source] if component == "lengths" else name] += value
    for key, term in _left_out(refit.unknowns):
        if key in totals:
            totals[key] -= term
    if not refit.unknowns.parameters.were_fitted:  # The run then leaves its priors out.
        totals.pop(("priors", ""), None)
    return dict(totals)


def _left_out(unknowns: Unknowns) -> Iterator[tuple[Key, float]]:
    """The constants that our objective has, and a run with an `sd_offset` of 0 has not."""
    run, terms = unknowns.run, log_se_terms(unknowns)
    for fleet, term in terms.items():
        yield ("index", run.name(fleet)), term
    if terms and unknowns.table["recruitment_deviations"]:
        rows = run.recruitment[run.recruitment.era.isin(["Init_age", "Early", "Main"])]
        shares = numbers(rows.filter(regex="^biasadj")).sum()
        weight = unknowns.likelihoods.weight("recruitment")
        yield ("recruitment", ""), weight * shares * np.log(run.parameter("SR_sigmaR"))


def _theirs(unknowns: Unknowns) -> Iterator[tuple[Key, float]]:
    run, printed = unknowns.run, unknowns.likelihoods
    kinds = {
        "index": ["surv"],
        "lengths": ["length", *printed.size_methods],
        EQUILIBRIUM: ["init_equ"],
    }
    for component, own in kinds.items():
        for fleet in run.definitions:
            total = np.nansum([printed.fleet_total(kind, fleet) for kind in own])
            yield (component, run.name(fleet)), float(total)
    if not printed.has_equilibrium_by_fleet:
        yield (EQUILIBRIUM, ""), printed.total("equil_catch")
    for component, name in WHOLE.items():
        yield (component, ""), printed.total(name)
    costs = [own.cost for own in unknowns.parameters.all if own.label in unknowns.places]
    shared = printed.weight("parm_priors") * float(np.nansum(costs))
    yield ("priors", ""), shared
    yield ("priors of what we fix", ""), printed.total("parm_priors") - shared
    for name, component in LACKING.items():
        yield (component, name if name.startswith("tag") else ""), printed.total(name)


def _notes(table: pd.DataFrame) -> list[str]:
    gaps = table[table.difference.abs() > AGREEMENT]
    gaps = gaps.sort_values("difference", key=abs, ascending=False)
    named = [
        f"{component}{f' of {source}' if source else ''} by {gap:+.2f}"
        for component, source, gap in zip(gaps.component, gaps.source, gaps.difference, strict=True)
    ]
    more = [f"and {len(named) - MOST_NAMED} more"] * (len(named) > MOST_NAMED)
    text = (
        "At the run's estimates, the integrated estimator's objective differs from the run's in: "
        f"{'; '.join(named[:MOST_NAMED] + more)}. So its fit will differ too. See likelihood.csv."
    )
    return [text] if named else []
