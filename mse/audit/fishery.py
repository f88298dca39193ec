"""Ignored settings of `[observation]` and `[implementation]`."""

from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

from mse.audit.findings import Finding, Findings, not_calendar_years, without_effect
from mse.common.wording import span
from operating_models.common.correlation import FEWEST_SHARED_YEARS, shared_years
from operating_models.fishery.implementation import ImplementationSettings
from operating_models.fishery.observation_model import ObservationSettings
from operating_models.truth.model import OperatingModel

INDEX_KEYS = "sd autocorrelation hyperstability creep creep_start missing_probability missing_years"


def _given_by_name(value: object, names: tuple[str, ...], where: ArrayLike) -> list[str]:
    """The fleets or indices for which `where` is true and the setting `value` has an entry."""
    table = value if isinstance(value, dict) else {}
    return [
        name for name, holds in zip(names, np.ravel(where), strict=True) if holds and name in table
    ]


def audit_observation(
    settings: ObservationSettings, model: OperatingModel, end: int, resimulated: bool
) -> Findings:
    """`end` is the last year to be simulated; `resimulated`, whether real values are replaced."""
    observation_model = model.observation_model
    first, future = int(model.years[0]), int(model.future[0])
    names = observation_model.real.index_names
    yield from _index_correlation(settings, model, resimulated)
    if not settings.catch_sd:
        yield from without_effect(
            settings, "observation", "catch_correlation", "catch_sd is 0", "Give catch_sd"
        )
    elif len(observation_model.real.fleets) < 2:
        yield from without_effect(
            settings, "observation", "catch_correlation", "there is one fleet"
        )
    if not names:
        remedy = "Give data.indices or observation.simulated"
        yield from without_effect(settings, "observation", INDEX_KEYS, "there is no index", remedy)
        return
    for key, years in {
        "creep_start": [settings.creep_start] if settings.creep_start else [],
        "missing_years": settings.missing_years,
        "last_year": [*settings.last_year.values()],
        "simulated": [*settings.simulated.values()],
    }.items():
        # A simulated index with a first year of 1 plainly runs from the start.
        years = [year for year in years if year > 1 or key != "simulated"]
        yield from not_calendar_years(f"observation.{key}", years, first, future)
    yield from _index_years(settings, model)
    yield from _creep(settings, model, end)
    ended = ~observation_model.sampled.any(axis=0) & (not resimulated)
    for key in ("sd", "autocorrelation", "missing_probability"):
        for name in _given_by_name(getattr(settings, key), names, ended):
            yield Finding(
                f"observation.{key}",
                f"has no effect on '{name}' in a run, as that index does not continue. "
                "Add it to observation.continuing",
            )


def _index_correlation(
    settings: ObservationSettings, model: OperatingModel, resimulated: bool
) -> Findings:
    observation_model, stated = model.observation_model, settings.index_correlation
    real, key = observation_model.real, "observation.index_correlation"
    among = observation_model.with_errors(resimulate=resimulated) & (observation_model.sd != 0)
    names = [*compress(real.index_names, among)]
    if len(names) < 2:
        cause = "fewer than two indices are simulated with error"
        yield from without_effect(settings, "observation", "index_correlation", cause)
    elif isinstance(stated, dict):
        paired = [
            name
            for first, row in stated.items()
            for own in row
            if row[own]
            for name in (first, own)
        ]
        for name in dict.fromkeys(own for own in paired if own not in names):
            yield Finding(
                key,
                f"has no effect on '{name}', which does not continue or has an sd of 0. "
                "Remove its pairs, or add it to observation.continuing",
            )
    elif stated == "residuals":
        shared = shared_years(real.indices[:, among])
        np.fill_diagonal(shared, 0)
        for name in compress(names, shared.max(axis=1) < FEWEST_SHARED_YEARS):
            yield Finding(
                key,
                f"leaves '{name}' independent, as it shares fewer than {FEWEST_SHARED_YEARS} years "
                "of real values with any other simulated index. Give the correlations as numbers",
            )


def _index_years(settings: ObservationSettings, model: OperatingModel) -> Findings:
    real, sampled = model.observation_model.real, model.observation_model.sampled
    last = model.years[-1]
    for name, start in settings.simulated.items():
        if start > min(last, settings.last_year.get(name, last)):
            limit = "the projection ends" if start > last else "its observation.last_year"
            text = (
                f"starts '{name}' in {start}, after {limit}, so it would have no values. "
                "Give an earlier year"
            )
            yield Finding("observation.simulated", text)
        elif settings.continuing is not None and name not in (
            *settings.continuing,
            *settings.last_year,
        ):
            text = f"does not stop '{name}', which is simulated. List it, or give its last_year"
            yield Finding("observation.continuing", text)
    for name, year in settings.last_year.items():
        column, key = real.index_names.index(name), "observation.last_year"
        seen = real.years[np.isfinite(real.indices[:, column])]
        if len(later := seen[seen > year]):
            yield Finding(
                key,
                f"ends '{name}' in {year}, but its real values of {span(later.tolist())} are still "
                "used. To leave them out, remove them from the table",
            )
        elif year > last:
            yield Finding(
                key,
                f"has no effect on '{name}', as the projection ends in {last}. "
                "Give an earlier year, or raise simulation.years",
            )
        elif year >= model.future[0] and not sampled[:, column].any():
            yield Finding(
                key,
                f"has no effect on '{name}', as that index does not continue. "
                "Add it to observation.continuing",
            )
    start = max(min([model.future[0], *settings.simulated.values()]), model.years[0])
    if outside := [year for year in settings.missing_years if not start <= year <= last]:
        yield Finding(
            "observation.missing_years",
            f"has no effect in {span(outside)}, as indices are simulated only in {start} to "
            f"{last}. To leave out a real value, remove it from the table",
        )


def _creep(settings: ObservationSettings, model: OperatingModel, end: int) -> Findings:
    observation_model, last = model.observation_model, model.years[-1]
    rates = settings.creep.values() if isinstance(settings.creep, dict) else [settings.creep]
    start = settings.creep_start or model.future[0]
    if not any(rates):
        yield from without_effect(
            settings, "observation", "creep_start", "creep is 0", "Give creep"
        )
    elif start > last:
        text = (
            f"is {start}, after the projection ends in {last}, so creep would never be tested. "
            "Give an earlier year, or raise simulation.years"
        )
        yield Finding("observation.creep_start", text)
    elif start > end:
        yield Finding(
            "observation.creep",
            f"has no effect, as it starts in {start} and simtest ends in {end}. "
            "Give an earlier creep_start, or raise simtest.years",
        )
    else:
        reached = np.isfinite(observation_model.example().indices[model.years >= start]).any(axis=0)
        missed = observation_model.drift.any(axis=0) & ~reached
        names = observation_model.real.index_names
        for name in _given_by_name(settings.creep, names, missed) if reached.any() else names[:1]:
            yield Finding(
                "observation.creep",
                f"has no effect on '{name}', which has no value from {start} on. "
                "Give an earlier creep_start, or add the index to observation.continuing",
            )


def audit_implementation(
    settings: ImplementationSettings,
    observation: ObservationSettings,
    model: OperatingModel,
    may_ban: bool,
) -> Findings:
    """`may_ban` says whether any procedure could ban retention, which makes every fleet discard."""
    fleets, history, where = model.implementation, model.history, "implementation"
    if not fleets.managed.any() and {*history.fleets} - {*settings.outside_tac}:
        yield Finding(
            f"{where}.discard_rate",
            "of 1 leaves no fleet under the TAC, so every TAC gives the same catch. Lower it",
        )
    # Under an exact ban, effort_floor applies even to the fleets outside the TAC.
    exact_ban = may_ban and fleets.exact_effort
    for key in ("overshoot", "effort_ceiling", *["effort_floor"] * (not exact_ban)):
        unaffected = fleets.outside if may_ban and not fleets.exact_effort else ~fleets.managed
        for name in _given_by_name(getattr(settings, key), history.fleets, unaffected):
            yield Finding(
                f"{where}.{key}",
                f"has no effect on '{name}', which is outside the TAC or keeps nothing, and so "
                "stays at its baseline effort. Remove that entry",
            )
    years = history.years[model.baseline_rows]
    inactive = ~history.removals[model.baseline_rows].any(axis=0)
    # A share of the TAC makes an inactive fleet fish, but its floor is a multiple of zero effort.
    for key in ("effort_floor", *["overshoot"] * (fleets.shares is None)):
        for name in _given_by_name(getattr(settings, key), history.fleets, inactive):
            yield Finding(
                f"{where}.{key}",
                f"has no effect on '{name}', which did not fish in {years[0]} to {years[-1]}. "
                "Choose other implementation.baseline_years",
            )
    if not (may_ban or fleets.floor.any() or (fleets.kept < 1).any()):
        cause = "no fleet ever discards: a TAC simply stops the fishing"
        remedy = "Give implementation.effort_floor or discard_rate"
        keys = "at_vessel_mortality post_release_mortality"
        yield from without_effect(settings, where, keys, cause, remedy)
        yield from without_effect(observation, "observation", "discards_reported", cause, remedy)
