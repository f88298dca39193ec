"""A run's maturity and fecundity, and what its spawning output counts."""

import itertools
from collections.abc import Iterator

import numpy as np

from mse.scenario.editing import Raw
from mse.stock_synthesis.draft import Draft
from mse.stock_synthesis.life_history.checking import NEGLIGIBLE, agrees, schedules_of
from mse.stock_synthesis.life_history.growth import by_length_bin, growth_parameters
from mse.stock_synthesis.report_file import numbers
from mse.stock_synthesis.run import LOW_FECUNDITY, SynthesisRun
from operating_models.common.errors import warn
from operating_models.common.settings import Array

LITTERS = (1.0, 300.0)  # The most that a female gives in a year, if the unit is pups.
SMALL_SHARE = 1e-4  # Of spawning output. Leaving out less than this is not worth a warning.


def reproduction_keys(draft: Draft, biology: Raw) -> Raw:
    """The keys that give the run's output of one female at age. `biology` has all the others."""
    run = draft.run
    printed = run.at_age("mat*fecund")[0].copy()
    if printed[0]:
        _say_that_age_0_does_not_breed(draft, printed)
        printed[0] = 0.0
    for maturity, fecundity in itertools.product(_maturities(run, printed), _fecundities(run)):
        life = schedules_of(
            biology | {"spawning_output": "other", "maturity": maturity} | fecundity
        )
        if life and agrees(life.spawning(), printed):
            unit = _unit(run, printed, fecundity)
            return {"spawning_output": unit, "maturity": _in_files(draft, maturity)} | fecundity
    draft.notes.append(
        "The run's maturity and fecundity parameters do not give its spawning output at age, as "
        "when that is read from a list. So it is a table, which does not follow a change to growth."
    )
    return {
        "spawning_output": _unit(run, printed, {}),
        "spawning_at_age": draft.by_age("spawning output", printed),
    }


def _say_that_age_0_does_not_breed(draft: Draft, printed: Array) -> None:
    output = draft.run.numbers_at_age("VIRG")[0] * printed
    share = output[0] / output.sum()
    text = (
        f"Fish of age 0 give {share:.1e} of the run's unfished spawning output. "
        "Here they do not breed"
    )
    draft.notes.append(f"{text}.")
    if share > SMALL_SHARE:
        warn(text)


def _parameter(run: SynthesisRun, name: str) -> float:
    return growth_parameters(run, 0).get(name, np.nan)


def _maturities(run: SynthesisRun, printed: Array) -> Iterator[Raw]:
    """The forms that the run's maturity may have, curves first."""
    midpoint, slope = _parameter(run, "mat1"), abs(_parameter(run, "mat2"))
    first_age = int(np.argmax(printed > 0))
    start = {"first_age": first_age} if first_age > 1 else {}
    yield {"length": midpoint, "slope": slope} | start
    yield {"age": midpoint, "slope": slope}
    yield {"age": midpoint, "slope": slope} | start
    # A run that reads spawning output at age prints that as maturity, and 0.5 at every length.
    if (run.at_age("len_mat")[0] > 1 - NEGLIGIBLE).all():
        yield {"at_age": run.at_age("age_mat")[0].tolist()}
        yield {"at_age": run.at_age("age_mat")[0].tolist()} | start
    bins = by_length_bin(run).rename(columns={"mean_size": "len_mean", "mat_len": "mat"})
    if {"len_mean", "mat"} <= {*bins} and np.ptp(numbers(bins.mat)):
        lengths = numbers(bins.len_mean).tolist()
        yield {"lengths": lengths, "at_length": numbers(bins.mat).tolist()} | start


def _fecundities(run: SynthesisRun) -> list[Raw]:
    """Stock Synthesis's five forms, and mature biomass, which is a case of three of them."""
    a, b = _parameter(run, "fec1"), _parameter(run, "fec2")
    by_weight = {"litter_by": "weight"}
    forms: list[Raw] = [
        {"litter_exponent": b},
        {"litter_slope": b},
        {"litter_slope": b, "litter_exponent": 1.0} | by_weight,
        {"litter_exponent": b} | by_weight,
        {"litter_slope": b} | by_weight,
    ]
    forms = [{"litter_size": a} | {key: own for key, own in form.items() if own} for form in forms]
    # The survival-based curve takes spawning output as pups, whatever it is.
    is_biomass = [] if run.curve_code == LOW_FECUNDITY else [{"spawning_output": "mature-biomass"}]
    return [*is_biomass, *forms]


def _in_files(draft: Draft, maturity: Raw) -> Raw:
    if "at_age" in maturity:
        return maturity | {"at_age": draft.by_age("maturity", np.array(maturity["at_age"]))}
    if "at_length" in maturity:
        table = draft.by_length("maturity", maturity["lengths"], maturity["at_length"])
        return maturity | {"lengths": table["lengths"], "at_length": table["values"]}
    return maturity


def _unit(run: SynthesisRun, printed: Array, fecundity: Raw) -> str:
    """What spawning output counts. A run does not say, so it is pups only where it can be."""
    if run.curve_code == LOW_FECUNDITY:
        return "pups"
    if "litter_by" in fecundity or not LITTERS[0] < printed.max() <= LITTERS[1]:
        return "other"
    if not fecundity and np.isclose(printed[-1], run.at_age("wt_beg")[0, -1], rtol=0.1):
        return "other"  # A list of mature weights.
    if (numbers(run.history.recruit_0) >= numbers(run.history.spawnbio)).any():
        return "other"  # Our recruits never exceed pups, so these could not be replayed.
    pups = float(numbers(run.series.spawnbio)[0]) / run.r0
    return "pups" if pups > 1 and run.parameter("SR_BH_steep") < pups / (4 + pups) else "other"
