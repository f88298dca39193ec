"""The run's unknowns of selectivity, retention and discard mortality."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from mse.scenario.editing import Raw
from mse.stock_synthesis.draft import SEXES, Draft
from mse.stock_synthesis.fishery.curves import Curves
from mse.stock_synthesis.fishery.discards import share_origin
from mse.stock_synthesis.fishery.forms import Form, Origin
from mse.stock_synthesis.fitting.priors import Link
from mse.stock_synthesis.fitting.unknowns import Keys, Unknowns
from mse.stock_synthesis.reading.curves import in_force
from mse.stock_synthesis.reading.parameters import Parameter
from operating_models.common.settings import Array

ESTIMABLE = ("double-normal", "logistic", "age-logistic", "age-double-normal")
NOT_NEGATIVE = ("apex", "female_scale", "male_scale", "small", "large")
LEVELS = (("small",), ("large",))  # The asymptotes of a share.
# Trial values of a parameter, at which each of the functions that `forms` applies can be told.
PROBES = (0.25, 0.75)


def add_gear_unknowns(draft: Draft, curves: Curves, unknowns: Unknowns) -> None:
    """Give each estimated parameter of a curve that is in use its prior."""
    for name, fleet in draft.curve_fleets.items():
        table = draft.model["selectivity"][name]
        halves = [(sex,) for sex in SEXES] if table["type"] == "by-sex" else [()]
        for half in halves:
            own, place = table[half[0]] if half else table, ("selectivity", name, *half)
            at_length, at_age = curves.origins(fleet)
            if at_length and own["type"] in ESTIMABLE and "dogleg" not in own:
                _add_curve(unknowns, at_length, place)
            elif at_length and own["type"] != "mirror":
                kind = "dogleg" if "dogleg" in own else own["type"]
                for parameter in _bases(unknowns, at_length):
                    unknowns.described[parameter.label] = f"the {kind} selectivity of {name}"
            if at_age and "by_age" in own:
                _add_curve(unknowns, at_age, (*place, "by_age"))
            elif at_age and own["type"].startswith("age-"):
                _add_curve(unknowns, at_age, place)
    for fleet in draft.fleets:
        name = draft.run.name(fleet)
        for key, factor in (("retention", "Ret"), ("mortality", "Mort")):
            written = draft.model.get("discards", {}).get(name, {}).get(key)
            if written is not None and (
                origin := share_origin(draft.run, curves.life, fleet, factor)
            ):
                is_level = not (isinstance(written, dict) and "type" in written)
                # Without the run's discard totals, nothing would tell how many fish it discards.
                held = (
                    LEVELS
                    if unknowns.likelihoods.fits("disc", fleet) and key == "retention"
                    else ()
                )
                _add_curve(unknowns, origin, ("discards", name, key), is_level, held)


def _add_curve(
    unknowns: Unknowns,
    origin: Origin,
    place: Keys,
    is_level: bool = False,
    held: tuple[Keys, ...] = (),
) -> None:
    """With `is_level`, a logistic share was written as one number. The keys `held` stay fixed."""
    run = unknowns.run
    printed = run.curves.parameters(origin.basis, origin.fleet)
    yearly = {year: in_force(printed, year) for year in run.years.tolist()}
    first = yearly[min(yearly)]
    for position, base in enumerate(_bases(unknowns, origin)):
        if unknowns.parameters.is_unknown(base) and (
            found := _key_of(origin.form, first, position)
        ):
            key, link = found
            if key in held:
                text = f"the most that {place[1]} retains, which its discard totals tell"
                for own in (base, *(b.parameter for b in unknowns.parameters.blocks(base))):
                    unknowns.described[own.label] = text
            elif not is_level or key in LEVELS:
                values = {year: float(own[position]) for year, own in yearly.items()}
                unknowns.add_by_year(base, values, place if is_level else (*place, *key), link)


def _bases(unknowns: Unknowns, origin: Origin) -> list[Parameter]:
    count = min(map(len, unknowns.run.curves.parameters(origin.basis, origin.fleet).values()))
    return unknowns.parameters.of_gear(origin.fleet, count, origin.basis == "Age")


def _key_of(form: Form, parameters: Array, position: int) -> tuple[Keys, Link] | None:
    """The one key that a parameter sets, and how, found by changing it."""
    here, sign = np.arange(len(parameters)) == position, math.copysign(1, parameters[position])
    # A width keeps its sign, which says which way round the curve is.
    probes = sign * np.array(PROBES)
    low, high = (dict(_numbers(form(np.where(here, own, parameters)))) for own in probes)
    changed = [key for key in low if low[key] != high.get(key)]
    if len(changed) != 1 or changed[0] not in dict(_numbers(form(parameters))):
        return None
    key = changed[0]
    least = 0.0 if key[-1] in NOT_NEGATIVE or key == ("width",) else -math.inf
    ours = np.array([low[key], high[key]])
    if np.allclose(ours, special.expit(probes), rtol=1e-4):
        return key, Link("expit")
    for factor in (1.0, sign * math.log(19)):
        if np.allclose(ours, factor * probes, rtol=1e-4):
            return key, Link(factor=factor, least=least)
    return None


def _numbers(table: Raw, at: Keys = ()) -> Iterator[tuple[Keys, float]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _numbers(value, (*at, key))
        elif isinstance(value, float):
            yield (*at, key), value
