"""Writing `[estimators.integrated]`, and saying how it differs from the run."""

import copy
import re
from typing import NamedTuple

from estimators.integrated.estimator import Integrated
from mse.assembly.operating_model import build_model
from mse.assembly.procedures import ProcedureBuilder
from mse.stock_synthesis.draft import Draft
from mse.stock_synthesis.fishery.curves import Curves
from mse.stock_synthesis.fitting.gear import add_gear_unknowns
from mse.stock_synthesis.fitting.indices import add_index_unknowns, fitted_indices
from mse.stock_synthesis.fitting.length_weights import add_future_noise, add_model_errors
from mse.stock_synthesis.fitting.lengths import Source, add_lengths
from mse.stock_synthesis.fitting.mortality import add_mortality_unknowns
from mse.stock_synthesis.fitting.recruitment import add_recruitment_unknowns
from mse.stock_synthesis.fitting.unknowns import Unknowns
from operating_models.fishery.observations import Observations

NAME = "integrated"
# The components of the objective that we lack, by their names in the report.
OTHER_DATA = {
    "age_comp": "ages",
    "size_at_age": "size at age",
    "mean_body_wt": "mean weights",
    "discard": "discard totals",
    "tag_comp": "tags",
    "tag_negbin": "tags",
    "morphcomp": "morph compositions",
    "f_ballpark": "a ballpark F",
}
# Kinds of parameter that we cannot estimate, by their labels. The first that matches is taken.
KINDS = {
    r".*_(DEV|dev_)|.*_ARDEV": "parameter deviations",
    r".*_ENV|SR_envlink": "environmental links",
    r".*_Trend": "trends",
    r"F_fleet": "F by year (catch.csv has the catch that the run fitted)",
    r"L_at_A|Linf|VonBert|Richards|Cessation|CV_|SD_|LnSD|Age_K": "growth",
    r"LnQ.*_BLK|Q_(dev|walk)": "changes in q",
    r"AgeKey": "ageing error",
    r"TG_": "tag loss and reporting",
}
# Those of the forecast, and any q that we work out from the data instead.
NOT_FIXED = r"ForeRecr|Impl_err|(Main|Late)_RecrDev|(Ln)?Q_base(?!.*_(BLK|DEV|ENV|dev))"
MULTIPLIERS = "catch multipliers (it takes the recorded catch for the true one)"
MOST_NAMED = 8


class Refit(NamedTuple):
    """The estimator that was written, and how it answers to the run."""

    unknowns: Unknowns
    sources: list[Source]
    estimator: Integrated
    data: Observations


def add_integrated(draft: Draft, curves: Curves) -> Refit | None:
    """Add the lengths and the estimator. If that fails, the draft is as it was, with a note."""
    raw, files, notes = copy.deepcopy(draft.raw), dict(draft.files.contents), list(draft.notes)
    try:
        return _add(draft, curves)
    except Exception as error:  # Whatever went wrong, the operating model is still of use.
        draft.raw, draft.model, draft.notes = raw, raw["operating_model"], notes
        draft.files.contents.clear()
        draft.files.contents.update(files)
        draft.notes.append(
            "The run's lengths and its integrated estimator were left out, as they could not be "
            f"translated ({type(error).__name__}: {error}). The operating model is not affected."
        )
        return None


def _add(draft: Draft, curves: Curves) -> Refit | None:
    unknowns = Unknowns(draft.run)
    unknowns.table |= {"type": "integrated", "method": "laplace", "conventions": "stock-synthesis"}
    add_recruitment_unknowns(draft, unknowns)
    add_index_unknowns(draft, unknowns)
    sources = add_lengths(draft, curves, unknowns)
    if not sources and not fitted_indices(draft):
        return None
    if sources:  # Without lengths, nothing would tell of the curves.
        add_gear_unknowns(draft, curves, unknowns)
    add_mortality_unknowns(draft, unknowns)
    others = draft.raw.get("estimators", {})
    own = {NAME: unknowns.table}
    draft.raw["estimators"] = own | others if sources else others | own
    add_model_errors(draft, unknowns)
    scenario = draft.scenario()
    add_future_noise(draft, build_model(scenario).model.observation_model.length_plans)
    estimator = ProcedureBuilder().estimator(scenario, NAME)
    assert isinstance(estimator, Integrated)
    draft.notes += _notes(draft, unknowns)
    return Refit(unknowns, sources, estimator, scenario.data)


def _notes(draft: Draft, unknowns: Unknowns) -> list[str]:
    lacking = [text for name, text in OTHER_DATA.items() if unknowns.likelihoods.total(name)]
    lacking += [MULTIPLIERS] if "catch_multiplier" in draft.model else []
    fixed = [
        unknowns.described.get(own.label)
        or next((text for kind, text in KINDS.items() if re.match(kind, own.label)), own.label)
        for own in unknowns.left_fixed()
        if not re.match(NOT_FIXED, own.label)
    ]
    sentences = {
        "The integrated estimator lacks these parts of the run, so its fit will differ": (
            lacking + unknowns.lacking
        ),
        "The run estimates these, which the integrated estimator fixes at its estimates": fixed,
        "These keep their bounds or the shape of their prior, but not both, as our key is not on "
        "the run's scale": unknowns.inexact,
    }
    notes = [f"{start}: {_listed(names)}." for start, names in sentences.items() if names]
    if not unknowns.parameters.were_fitted:
        notes.append(
            "The run estimated nothing, so a refit will not give its history. The integrated "
            "estimator estimates R0, and whatever has a phase in the control file."
        )
    return notes


def _listed(names: list[str]) -> str:
    names = list(dict.fromkeys(names))
    more = [f"and {len(names) - MOST_NAMED} more"] if len(names) > MOST_NAMED else []
    return "; ".join([*names[:MOST_NAMED], *more])
