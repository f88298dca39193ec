"""Every output variable of `run`: its name, dimensions and label, and where its value comes from.

To add one, add an entry to the table for its kind. Batches, the Dataset and `results.nc` follow.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from numpy.typing import ArrayLike

from mse.management.records import (
    Failure,
    JudgedAssessment,
    ManagedRun,
    ReplicateSummary,
    TrueYears,
)
from mse.management.rules import RetentionBan
from mse.results.variables import ANNUAL, CATCH, SPAWNING, Label
from operating_models.truth.length_record import LengthRecord

Record = TypeVar("Record")
INDEX_UNITS = "the index's own"
FISH_WEIGHT = "kg"
QUANTITY_UNITS = "ratios: 1; msy and biomass: " + CATCH
YEAR, PAST = ("year",), ("history_year",)
CYCLE, CYCLE_AND_QUANTITY = ("cycle",), ("cycle", "quantity")


@dataclass(frozen=True)
class Variable(Generic[Record]):
    """An output variable, whose value is read from a record of the loop."""

    label: Label
    dims: tuple[str, ...]  # Those that follow `om`, `procedure` and `replicate`.
    value: Callable[[Record], ArrayLike]


# The course of one replicate under one procedure.
BY_YEAR: dict[str, Variable[ManagedRun]] = {
    "sb_sbmsy": Variable(ANNUAL["sb_sbmsy"], YEAR, lambda run: run.truth.stock_ratio),
    "f_fmsy": Variable(ANNUAL["f_fmsy"], YEAR, lambda run: run.truth.fishing_ratio("F")),
    "h_hmsy": Variable(ANNUAL["h_hmsy"], YEAR, lambda run: run.truth.fishing_ratio("H")),
    "intensity_ratio": Variable(
        ANNUAL["intensity_ratio"], YEAR, lambda run: run.truth.fishing_ratio("1-SPR")
    ),
    "sb": Variable(ANNUAL["sb"], YEAR, lambda run: run.truth.spawning_output),
    "biomass": Variable(ANNUAL["biomass"], YEAR, lambda run: run.truth.biomass),
    "catch": Variable(ANNUAL["catch"], YEAR, lambda run: run.truth.dead_catch),
    "landings": Variable(ANNUAL["landings"], YEAR, lambda run: run.truth.landings),
    "dead_discards": Variable(
        ANNUAL["dead_discards"], YEAR, lambda run: run.truth.dead_catch - run.truth.landings
    ),
    "shortfall": Variable(ANNUAL["shortfall"], YEAR, lambda run: run.truth.shortfall),
    "captures": Variable(
        Label("Captures, whether landed, dead or released", CATCH),
        YEAR,
        lambda run: run.hooked.captures,
    ),
    "effort": Variable(Label("Effort over the baseline"), YEAR, lambda run: run.hooked.effort),
    "measures_in_force": Variable(
        Label("Number of measures in force"),
        YEAR,
        lambda run: run.by_year([len(decision.measures) for decision in run.decisions]),
    ),
    "reported_catch": Variable(
        Label("Reported catch", CATCH), YEAR, lambda run: run.data.total_catch[run.projected]
    ),
    "tac": Variable(Label("TAC", CATCH), YEAR, lambda run: run.tac),
    "observed_index": Variable(
        Label("Simulated index", INDEX_UNITS),
        ("year", "index"),
        lambda run: run.data.indices[run.projected],
    ),
    "recommended_tac": Variable(
        Label("TAC from the rule, before limits", CATCH),
        CYCLE,
        lambda run: [decision.recommended for decision in run.decisions],
    ),
}

# Only where some fleet discards by length, so that each fate has sizes of its own.
BY_FATE: dict[str, Variable[ManagedRun]] = {
    "live_releases": Variable(
        Label("Fish released that lived", CATCH), YEAR, lambda run: run.fates.released.weight
    ),
    "landings_mean_weight": Variable(
        Label("Mean weight of a fish landed", FISH_WEIGHT),
        YEAR,
        lambda run: run.fates.landed.mean_weight,
    ),
    "dead_discards_mean_weight": Variable(
        Label("Mean weight of a dead discard", FISH_WEIGHT),
        YEAR,
        lambda run: run.fates.discarded_dead.mean_weight,
    ),
    "live_releases_mean_weight": Variable(
        Label("Mean weight of a fish released that lived", FISH_WEIGHT),
        YEAR,
        lambda run: run.fates.released.mean_weight,
    ),
}

# Each assessment, in `simtest` too. A function here gives the value of one cycle.
BY_ASSESSMENT: dict[str, Variable[JudgedAssessment]] = {
    "estimate": Variable(
        Label("Median estimate for the last data year", QUANTITY_UNITS),
        CYCLE_AND_QUANTITY,
        lambda judged: judged.median,
    ),
    "estimate_lower": Variable(
        Label("2.5% quantile of the estimate", QUANTITY_UNITS),
        CYCLE_AND_QUANTITY,
        lambda judged: judged.lower,
    ),
    "estimate_upper": Variable(
        Label("97.5% quantile of the estimate", QUANTITY_UNITS),
        CYCLE_AND_QUANTITY,
        lambda judged: judged.upper,
    ),
    "truth": Variable(
        Label("True value of what was estimated", QUANTITY_UNITS),
        CYCLE_AND_QUANTITY,
        lambda judged: judged.truth,
    ),
    "true_quadrant": Variable(
        Label("True quadrant in that year: 0 green, 1 yellow, 2 orange, 3 red"),
        CYCLE,
        lambda judged: judged.true_quadrant,
    ),
    "ess": Variable(
        Label("Least effective sample size"),
        CYCLE,
        lambda judged: judged.assessment.convergence.ess,
    ),
    "rhat": Variable(
        Label("Largest R-hat"), CYCLE, lambda judged: judged.assessment.convergence.rhat
    ),
    "divergent": Variable(
        Label("Share of divergent transitions"),
        CYCLE,
        lambda judged: judged.assessment.convergence.divergent,
    ),
    "rival_probability": Variable(
        Label("Probability of the fit's rival modes, beside its main one"),
        CYCLE,
        lambda judged: judged.rival_probability,
    ),
    "limits_reached": Variable(
        Label("Number of bounds and truncations that the fit's draws sit on"),
        CYCLE,
        lambda judged: judged.limits_reached,
    ),
    "retried": Variable(
        Label("The fit was tried a second time"), CYCLE, lambda judged: judged.assessment.retried
    ),
}

# Batches hold this as text, which `Collector` turns into positions.
BY_FAILURE: dict[str, Variable[Failure]] = {
    "fallback_reason": Variable(
        Label("Why the TAC stayed as it was, as a position in `reason`"),
        CYCLE,
        lambda failure: failure.reason,
    )
}

# One number for one replicate under one procedure.
WHOLE_RUN: dict[str, Variable[ManagedRun]] = {
    "initial_tac": Variable(
        Label("TAC in force before the first cycle", CATCH), (), lambda run: run.initial_tac
    ),
    "needed_truth": Variable(
        Label("1 if some advice was open only to a yardstick"),
        (),
        lambda run: run.stock.needed_truth,
    ),
    "bypassed_settings": Variable(
        Label("1 if a plug-in's exact effort overrode [implementation]"),
        (),
        # That the built-in ban does so is known, and said, before the run.
        lambda run: (
            run.stock.bypassed_settings and not isinstance(run.procedure.rule, RetentionBan)
        ),
    ),
    "spared_discards": Variable(
        Label("1 if a ban met a fleet with no discard mortality given"),
        (),
        lambda run: run.stock.spared_discards,
    ),
    "baseline_ratio": Variable(
        Label("The last three years' effort over the baseline, in fleets that it held; else NaN"),
        (),
        lambda run: run.stock.replicate.latest_over_baseline(run.stock.held_to_baseline),
    ),
    "mix_error_fishing": Variable(
        Label("Fishing at MSY as judged, over that of its own fleet mix"),
        (),
        lambda run: run.mix_error.fishing,
    ),
    "sbmsy_moved": Variable(
        Label("Mean SBmsy as judged, over that of the recent fleet mix"),
        (),
        lambda run: run.sbmsy_moved,
    ),
    "mix_error_sbmsy": Variable(
        Label("SBmsy as judged, over that of its own fleet mix"),
        (),
        lambda run: run.mix_error.sbmsy,
    ),
}

# Only where real lengths go on being sampled, for a procedure that looks at them.
WITH_LENGTHS: dict[str, Variable[LengthRecord]] = {
    "length_jump": Variable(
        Label("True over real recent mean length, less 1, in the worst series; 0 if within chance"),
        (),
        lambda record: record.jump,
    )
}


def _reference_point(name: str, label: Label) -> Variable[ReplicateSummary]:
    return Variable(label, (), lambda shared: getattr(shared.references, name)[0])


def _from_conditioning(name: str, long_name: str) -> Variable[ReplicateSummary]:
    return Variable(Label(long_name), (), lambda shared: shared.draw[name][0])


_UNFISHED = Label("Spawning output had there been no fishing", SPAWNING)
_REFERENCE_POINTS = {
    "msy": Label("MSY before any regime shift", CATCH),
    "sbmsy": Label("Spawning output at MSY, for the recent fleet mix", SPAWNING),
    "sb0": Label("Unfished spawning output", SPAWNING),
    "fmsy": Label("Largest F at age at MSY", "per year"),
    "hmsy": Label("Harvest rate at MSY", "per year"),
    "spr_msy": Label("Spawning potential ratio at MSY"),
    "flim": Label("F that gives half of SBmsy", "per year"),
    "fcrash": Label("F that destroys the stock; NaN if above the cap on F", "per year"),
}
_CONDITIONING = {
    "draws_proposed": "Histories tried: for the model if it was fitted, else for the replicate",
    "draws_rejected": "Histories rejected, likewise",
    "conditioning_ess": "Effective size of the fit's pool of histories; NaN without a fit",
    "conditioning_ess_wanted": "The effective size that was asked for",
    "conditioning_range_probability": (
        "Share of unrestricted histories that end in the depletion range; NaN without one"
    ),
    "conditioning_rival_probability": "Probability of that fit's rival modes",
    "conditioning_limits_reached": "Number of limits that its draws sit on",
    "conditioning_index_values": "Number of real index values that the past was fitted to",
    "conditioning_length_samples": "Number of real length samples that it was fitted to",
}

# The same under every procedure, so these have no `procedure` dimension. In `simtest` too.
SHARED: dict[str, Variable[ReplicateSummary]] = {
    "history_sb_sbmsy": Variable(ANNUAL["sb_sbmsy"], PAST, lambda shared: shared.past.stock_ratio),
    "history_f_fmsy": Variable(
        ANNUAL["f_fmsy"], PAST, lambda shared: shared.past.fishing_ratio("F")
    ),
    "history_h_hmsy": Variable(
        ANNUAL["h_hmsy"], PAST, lambda shared: shared.past.fishing_ratio("H")
    ),
    "history_intensity_ratio": Variable(
        ANNUAL["intensity_ratio"], PAST, lambda shared: shared.past.fishing_ratio("1-SPR")
    ),
    "history_sb": Variable(ANNUAL["sb"], PAST, lambda shared: shared.past.spawning_output),
    "history_catch": Variable(ANNUAL["catch"], PAST, lambda shared: shared.past.dead_catch),
    "history_index": Variable(
        Label("Index given to estimators", INDEX_UNITS),
        ("history_year", "index"),
        lambda shared: shared.replicate.indices,
    ),
    "history_fitted_index": Variable(
        Label("Index expected from the true stock", INDEX_UNITS),
        ("history_year", "index"),
        lambda shared: shared.fitted_index,
    ),
    "history_dynamic_sb0": Variable(_UNFISHED, PAST, lambda shared: shared.past_unfished),
    "dynamic_sb0": Variable(_UNFISHED, YEAR, lambda shared: shared.future_unfished),
    **{name: _reference_point(name, label) for name, label in _REFERENCE_POINTS.items()},
    "initial_f": Variable(
        Label("Equilibrium F before the first year", "per year"),
        (),
        lambda shared: shared.replicate.initial_f[0],
    ),
    "weighing_error": Variable(
        Label("Recent catch at the data's mean weights, over what a TAC counts"),
        (),
        lambda shared: shared.replicate.weighing_error,
    ),
    "regime_is_fatal": Variable(
        Label("1 if the new regime has no MSY, so the old one's points stay"),
        (),
        lambda shared: shared.replicate.true_references.regime_is_fatal,
    ),
    **{name: _from_conditioning(name, text) for name, text in _CONDITIONING.items()},
}


def _in_interim(name: str, value: Callable[[TrueYears], ArrayLike]) -> Variable[ReplicateSummary]:
    return Variable(ANNUAL[name], ("interim_year",), lambda shared: value(shared.interim_years))


# Like `SHARED`, but only where there are years between the data and management.
INTERIM: dict[str, Variable[ReplicateSummary]] = {
    "interim_sb_sbmsy": _in_interim("sb_sbmsy", lambda years: years.stock_ratio),
    "interim_f_fmsy": _in_interim("f_fmsy", lambda years: years.fishing_ratio("F")),
    "interim_h_hmsy": _in_interim("h_hmsy", lambda years: years.fishing_ratio("H")),
    "interim_intensity_ratio": _in_interim(
        "intensity_ratio", lambda years: years.fishing_ratio("1-SPR")
    ),
    "interim_sb": _in_interim("sb", lambda years: years.spawning_output),
    "interim_catch": _in_interim("catch", lambda years: years.dead_catch),
    "interim_shortfall": _in_interim("shortfall", lambda years: years.shortfall),
    "interim_index": Variable(
        Label("Simulated index", INDEX_UNITS),
        ("interim_year", "index"),
        lambda shared: shared.interim_indices,
    ),
}

_REDRAWS = {
    "values_impossible": "Draws of the values that were impossible, and so made again",
    "values_without_past": "Draws made again because no past could be found under them",
    "fitted_separately": "1 if the replicate's past is from a fit of its own to the data",
}

# Like `SHARED`, but only where numbers of the biology or the gear are priors.
OWN_VALUES: dict[str, Variable[ReplicateSummary]] = {
    "parameter_value": Variable(
        Label("Value drawn for the replicate", "the parameter's own"),
        ("parameter",),
        lambda shared: shared.draw["values"][0],
    ),
    "parameter_estimated": Variable(
        Label("1 if that value is from the fit to the lengths, and 0 if it is from its prior"),
        ("parameter",),
        lambda shared: shared.draw["values_estimated"][0],
    ),
    **{name: _from_conditioning(name, text) for name, text in _REDRAWS.items()},
}

# In the order that results list them. `dict` with `**` refuses a name that is in two tables.
VARIABLES: dict[str, Variable[Any]] = dict(
    **BY_YEAR,
    **BY_FATE,
    **BY_ASSESSMENT,
    **BY_FAILURE,
    **WHOLE_RUN,
    **WITH_LENGTHS,
    **SHARED,
    **INTERIM,
    **OWN_VALUES,
)
