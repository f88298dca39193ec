"""How the run fits its indices: their weights, errors and catchability."""

import io
import math
import re

import numpy as np
import pandas as pd

from mse.stock_synthesis.draft import Draft
from mse.stock_synthesis.fishery.index_values import NORMAL_ERRORS
from mse.stock_synthesis.fitting.priors import Link
from mse.stock_synthesis.fitting.unknowns import Unknowns
from mse.stock_synthesis.reading.parameters import Parameter
from mse.stock_synthesis.report_file import numbers
from mse.stock_synthesis.run import SynthesisRun

MIRRORED = ("2", "4")  # Links by which an index has another's q.


def fitted_indices(draft: Draft) -> dict[int, str]:
    """The names of the indices that were imported, by fleet."""
    names = draft.raw["data"].get("indices", {}).get("columns", ())
    return {f: own.name for f, own in draft.run.definitions.items() if own.name in names}


def add_index_unknowns(draft: Draft, unknowns: Unknowns) -> None:
    """Write `index_errors`."""
    run, indices = draft.run, fitted_indices(draft)
    unknowns.put(("index_errors", "data_weighting"), False)
    for fleet, name in indices.items():
        if (weight := unknowns.likelihoods.fleet_weight("surv", fleet)) != 1:
            unknowns.put(("index_errors", "weight", name), weight)
        if (errors := run.definitions[fleet].index_errors) > 0:
            unknowns.put(("index_errors", "degrees_of_freedom", name), errors)
        elif errors == NORMAL_ERRORS and weight:
            unknowns.lacking.append(f"normal errors in index {name}")
        if name in draft.raw.get("observation", {}).get("hyperstability", {}):
            unknowns.lacking.append(f"a power on the abundance that index {name} follows")
        else:
            _add_catchability(unknowns, fleet)
        extra = _parameter(unknowns, "Q_extraSD", fleet)
        if extra and extra.estimated and log_se_terms(unknowns):
            unknowns.described[extra.label] = "extra SD, which needs an sd_offset of 1"
        elif (
            extra and extra.estimated and errors != NORMAL_ERRORS and _set_apart(draft, name, extra)
        ):
            place = ("index_errors", "extra_sd", name)
            unknowns.add(extra, place, Link(least=0.0), f"extra_sd[{name}]")
    for fleet in run.definitions.keys() - indices.keys():
        if unknowns.likelihoods.fits("surv", fleet):
            unknowns.lacking.append(f"index {run.name(fleet)}")


def log_se_terms(unknowns: Unknowns) -> dict[int, float]:
    """By fleet, the sums of log SE that a run with an `sd_offset` of 0 leaves out; else empty."""
    run, printed, terms, has_them = unknowns.run, unknowns.likelihoods, {}, False
    for fleet, definition in run.definitions.items():
        if not printed.fits("surv", fleet) or not len(run.indices) or definition.index_errors < 0:
            continue
        rows = run.indices[run.indices.fleet == str(fleet)]
        weight, freedom = printed.fleet_weight("surv", fleet), definition.index_errors
        with np.errstate(all="ignore"):
            squares = (np.log(numbers(rows.obs) / numbers(rows.exp)) / numbers(rows.se)) ** 2
            costs = (freedom + 1) * np.log1p(squares / freedom) if freedom else squares
            terms[fleet] = weight * float(np.log(numbers(rows.se)).sum())
        rest = printed.fleet_total("surv", fleet) - weight * costs.sum() / 2
        has_them |= not abs(rest) < abs(terms[fleet]) / 100
    return {} if has_them else terms


def _parameter(unknowns: Unknowns, kind: str, fleet: int) -> Parameter | None:
    name = re.escape(unknowns.run.name(fleet).removesuffix(f"_{fleet}"))
    return unknowns.parameters.first(rf"{kind}_(.*\({fleet}\)|{fleet}_{name}(_{fleet})?)")


def _add_catchability(unknowns: Unknowns, fleet: int) -> None:
    run, name = unknowns.run, unknowns.run.name(fleet)
    setup, base = _setup(run, fleet), _parameter(unknowns, "LnQ_base", fleet)
    if setup.get("link") in MIRRORED or setup.get("qtype", "").startswith("-"):
        unknowns.lacking.append(f"a q that index {name} shares with another")
    elif base is None or setup.get("float") == "1" or setup.get("qtype") in ("0", "1", "5"):
        if setup.get("biasadj") == "1" or setup.get("qtype") in ("1", "5"):
            unknowns.put(("index_errors", "bias_adjusted", name), True)
        if base:
            unknowns.places[base.label] = ("index_errors",)
    else:
        # Our q is that of the index's first year, which a time block may have changed.
        rows = run.indices[run.indices.fleet == str(fleet)]
        factor = float(numbers(rows.calc_q)[numbers(rows.yr).argmin()]) / math.exp(base.value)
        link = Link("exp", 1.0 if abs(factor - 1) < 2e-4 else factor)
        unknowns.add(base, ("index_errors", "q", name), link, f"q[{name}]")


def _setup(run: SynthesisRun, fleet: int) -> dict[str, str]:
    """An index's row of INDEX_1."""
    table = run.report.table("INDEX_1", "fleet", required=False)
    rows = table[table.fleet == str(fleet)] if len(table) else table
    return {str(key): value for key, value in rows.iloc[0].items()} if len(rows) else {}


def _set_apart(draft: Draft, name: str, extra: Parameter) -> bool:
    """Move an estimated extra SD from se.csv to `data.weighting`, which our fit then leaves out."""
    data = draft.raw["data"]
    errors = pd.read_csv(io.BytesIO(draft.files.contents[data["se"]]), index_col=0)
    rest = (errors[name] - extra.value).round(6)
    if extra.value < 0 or not rest.min() > 0:
        return False
    draft.add_table(data["se"], errors.assign(**{name: rest}))
    data.setdefault("weighting", {}).setdefault("added_se", {})[name] = extra.value
    return True
