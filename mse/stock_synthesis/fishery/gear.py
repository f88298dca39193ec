"""A run's fishing gear, as the scenario's keys."""

import itertools

import numpy as np

from mse.stock_synthesis.draft import Draft
from mse.stock_synthesis.fishery.curves import Curves, NamedCurve
from mse.stock_synthesis.fishery.discards import discard_keys, has_discards
from mse.stock_synthesis.fishery.yearly import filed
from mse.stock_synthesis.reading.curves import in_force
from mse.stock_synthesis.run import SynthesisRun
from operating_models.common.errors import InputError

DEFAULT_MAX_F = 3.0
# Landings that are a smaller share of a year's deaths say too little about how many fish died.
LEAST_LANDED = 1e-3


def add_gear(draft: Draft, curves: Curves) -> None:
    """Write the fleets' curves and discards, and a cap on F that the run stays below."""
    run = draft.run
    draft.model["selectivity"] = {}
    for fleet in draft.fleets:
        name, curve, discards = run.name(fleet), curves.from_parts(fleet), has_discards(run, fleet)
        if discards and curve and _has_lengths(curves):
            keys, notes = discard_keys(run, curves.life, fleet)
            keys["reported"] = 0.0 if _always_lands(run, fleet) else 1.0
            draft.model.setdefault("discards", {})[name] = filed(draft, name, keys)
            draft.notes += notes
            if keys["reported"]:
                draft.notes.append(
                    f"{name} lands next to nothing in some years, so its catch is all it kills."
                )
        elif discards:
            curve = curves.at_age(fleet, "Dead", trim=run.curves.trims_key(fleet))
            draft.notes.append(
                f"The discards of {name} could not be written at length, so its selectivity and "
                "its catch are those of all the fish that it kills."
            )
        if (written := add_curve(draft, curve or curves.at_age(fleet, "Lsel"))) != name:
            draft.model.setdefault("fleets", {})[name] = written
    if (cap := float(np.ceil(1.1 * _highest_f(draft)))) > DEFAULT_MAX_F:
        draft.model["max_f"] = cap


def add_curve(draft: Draft, curve: NamedCurve) -> str:
    """Write a curve unless it is there already, and return its name."""
    written, table = draft.model["selectivity"], filed(draft, curve.name, curve.table)
    names = (curve.name if n == 1 else f"{curve.name} {n}" for n in itertools.count(1))
    name = next(own for own in names if written.get(own, table) == table)
    written[name] = table
    if curve.fleet:
        draft.curve_fleets.setdefault(name, curve.fleet)
    draft.notes += [note for note in curve.notes if note not in draft.notes]
    return name


def _has_lengths(curves: Curves) -> bool:
    try:
        return all(curves.life.length_key(sex, 0.0).size for sex in curves.life.sexes)
    except InputError:
        return False


def _always_lands(run: SynthesisRun, fleet: int) -> bool:
    landed, dead = run.by_fleet("retain(b)", fleet), run.by_fleet("dead(b)", fleet)
    return bool((landed >= LEAST_LANDED * dead).all())


def _highest_f(draft: Draft) -> float:
    """The largest total rate of capture at any sex and age, in the history or before it."""
    run = draft.run
    total = np.zeros((len(run.years) + 1, len(run.sexes), len(run.ages)))
    for fleet in draft.fleets:
        rates = np.append(run.by_fleet("f", fleet, "INIT"), run.by_fleet("f", fleet))
        selected = run.curves.selected(fleet, "Lsel")
        years = range(run.years[0] - 1, run.years[-1] + 1)
        total += rates[:, None, None] * [in_force(selected, year).values for year in years]
    return float(total.max())
