"""Priors, changes by year and discards by length that would be ignored, or would mislead."""

from functools import reduce
from operator import getitem
from typing import Any

import numpy as np

from mse.assembly.operating_model import DISCARD_KEYS
from mse.audit.findings import Finding, Findings, not_calendar_years, without_effect
from mse.common.wording import span
from mse.conditioning.unconditioned import UnconditionedModel
from mse.scenario.loading import Scenario
from operating_models.age_structured.history import AgeHistory
from operating_models.common.links import with_links_followed
from operating_models.common.settings import Array
from operating_models.common.variation import Place, changes_in, dotted, with_values
from operating_models.stock.at_age import LEAST_RETENTION, kept_share, replaces_itself
from operating_models.truth.model import OperatingModel
from operating_models.truth.settings import AgeStructured

WHERE = "operating_model"
DECADE = 10
LARGE_CHANGE = 0.1  # In spawning output per recruit, through M.
LOW_RETENTION = 0.5  # Of that in the reference years.


def audit_variation(scenario: Scenario, unconditioned: UnconditionedModel, end: int) -> Findings:
    """For an age-structured operating model. `end` is the last year that will be simulated."""
    model, history = unconditioned.model, unconditioned.model.history
    assert isinstance(history, AgeHistory)
    yield from _priors(unconditioned)
    yield from _priors_on_base_values(history, int(model.future[0]))
    yield from _years_of_changes(model, history, end)
    yield from _future_mortality(
        history, model.future.tolist(), f"{WHERE}.reference_mortality_years"
    )
    if model.discards_by_length:
        yield from _replaced_keys(scenario, history)
        yield from _past_retention(history)
        yield from _future_retention(model, history)
        yield from _indices_of_kept_fish(model, history)


def _priors(unconditioned: UnconditionedModel) -> Findings:
    model = unconditioned.model
    ignored = "indices" if unconditioned.has_indices else "lengths" * unconditioned.has_lengths
    if model.parameters and ignored and not unconditioned.is_fitted:
        assert isinstance(unconditioned.settings, AgeStructured)
        key = unconditioned.settings.scale_key
        yield Finding(
            f"{WHERE}.{key}",
            "is fixed while each replicate draws its own biology or gear, so the replicates' pasts "
            f"are not fitted to the {ignored} and may contradict them. Give {key} a prior, or add "
            f"fit_{ignored} = false if that is meant",
            is_trap=True,
        )


def _priors_on_base_values(history: AgeHistory, future: int) -> Findings:
    """A prior on a `value` is easily taken for one on every year."""
    settings = history.settings

    def drawn(level: float) -> Any:
        values = {place: float(own.quantile(level)) for place, own in settings.priors.items()}
        return with_links_followed(with_values(settings.written_tables, values))

    def varying_parts(place: Place) -> set[str]:
        """Two draws show them, whether by a prior of their own or by being `like` one."""
        first, second = (reduce(getitem, place, tables) for tables in draws)
        return {part for part in first if first[part] != second[part]}

    draws = drawn(0.3), drawn(0.6)
    for place, years in settings.changes.items():
        if varying_parts(place) == {"value"} and years[0] <= future:
            remedy = " or biology.mortality_multiplier" if place[0] == "biology" else ""
            yield Finding(
                f"{WHERE}.{dotted(place)}.value",
                f"has a prior, but holds only before {years[0]}, so the projection is the same in "
                f"that respect for every replicate. To vary it too, give from{remedy} a prior",
            )


def _years_of_changes(model: OperatingModel, history: AgeHistory, end: int) -> Findings:
    settings, first, future = history.settings, int(model.years[0]), int(model.future[0])
    changes = changes_in(settings.central_tables)  # With those that are `like` one.
    for place, years in settings.changes.items():
        key = f"{WHERE}.{dotted(place)}.from"
        yield from not_calendar_years(key, years, first, future)
        if years[0] > end:
            text = (
                f"starts in {years[0]}, after the simulation ends in {end}, so the change would "
                "never be tested. Give an earlier year, or simulate more years"
            )
            yield Finding(key, text)
    for key, tables, cause in (
        ("reference_mortality_years", {"biology"}, "M is the same in every year"),
        (
            "reference_selectivity_years",
            {"selectivity", "discards", "catchability"},
            "no fleet's gear changes by year",
        ),
    ):
        if tables.isdisjoint(place[0] for place in changes):
            yield from without_effect(settings, WHERE, key, cause)
        else:
            yield from not_calendar_years(
                f"{WHERE}.{key}", getattr(settings, key) or [], first, future
            )
    for fleet in settings.catchability if not history.by_effort else ():
        if changes.get(("catchability", fleet), [0])[-1] < future:
            yield Finding(
                f"{WHERE}.catchability.{fleet}",
                f"has no effect, as the past catch is given and it does not change from {future} "
                f"on. For an index, see {WHERE}.indices.NAME.catchability",
            )
    for name, gear in settings.indices.items():
        if ("indices", name, "catchability") not in changes:
            cause = "it is the same in every year, and an index is only relative"
            yield from without_effect(gear, f"{WHERE}.indices.{name}", "catchability", cause)


def _future_mortality(history: AgeHistory, years: list[int], key: str) -> Findings:
    """Reference points assume one M, which may be far from that of the projected `years`."""
    if not history.timeline.changes:
        return
    # A single odd year matters little, unless it is the last, whose M may hold for good.
    periods = [years[start : start + DECADE] for start in range(0, len(years), DECADE)]
    stocks = [history.timeline.mean(own, own, own[0]) for own in (*periods, years[-1:])]
    assumed = history.model.reference_stock.unfished_spawning_now
    ratio = max(
        (own.unfished_spawning_now / assumed for own in stocks), key=lambda own: abs(own - 1)
    )
    if not all(map(replaces_itself, stocks)):
        yield Finding(
            key,
            "gives reference points that the projection cannot bear: at its M the stock cannot "
            "replace itself even unfished, so no fishing is sustainable, whatever F/Fmsy says",
            is_trap=True,
        )
    elif abs(ratio - 1) > LARGE_CHANGE and not history.settings.reference_mortality_years:
        recent = span(history.years[history.rows].tolist())
        yield Finding(
            key,
            f"is not given, so reference points assume the M of {recent}. At the projection's M a "
            f"recruit leaves {ratio:.2f} times as many young. Give the years, past or future, "
            "whose M the stock is to be judged by",
            is_trap=True,
        )


def audit_projected_stock(history: AgeHistory, years: list[int]) -> Findings:
    """For an age-structured estimate that `project` runs on through these years."""
    yield from _future_mortality(history, years, "reference_mortality_years")
    if len(history.stock.fates):
        kept = _kept_by_year(history, np.array([history.years[-1], *years]))
        for column in np.flatnonzero((kept[1:] < LOW_RETENTION * kept[0]).any(axis=0)):
            yield Finding(
                f"discards.{history.fleets[column]}.retention",
                "falls to under half its level in the projection. The fleet then fishes harder to "
                "take a catch, or at its recent effort if it keeps nothing",
                is_trap=True,
            )


def _replaced_keys(scenario: Scenario, history: AgeHistory) -> Findings:
    if set(history.fleets) <= set(history.settings.discards):
        cause = f"every fleet has its own {WHERE}.discards"
        for section, key in DISCARD_KEYS:
            yield from without_effect(getattr(scenario.settings, section), section, key, cause)


def _kept_by_year(history: AgeHistory, years: Array) -> Array:
    """The share of its captures that each fleet keeps (year, fleet)."""
    kept = np.empty((len(years), len(history.fleets)))
    for stock, start, stop in history.timeline.spans(int(years[0]), len(years)):
        kept[start:stop] = kept_share(stock)
    return kept


def _indices_of_kept_fish(model: OperatingModel, history: AgeHistory) -> Findings:
    data, kept = model.observation_model.example(), _kept_by_year(history, model.years)
    for name, values in zip(data.index_names, data.indices.T, strict=True):
        if (fleet := history.settings.indices[name].retention) in history.fleets:
            empty = np.isfinite(values) & (kept[:, history.fleets.index(fleet)] < LEAST_RETENTION)
            if empty.any():
                yield Finding(
                    f"{WHERE}.indices.{name}.retention",
                    f"counts the fish that '{fleet}' keeps, and it keeps none in "
                    f"{span(model.years[empty].tolist())}. End the index before then, in the data "
                    "or with observation.last_year, or let it count all captures",
                    is_error=True,
                )


def _past_retention(history: AgeHistory) -> Findings:
    kept = _kept_by_year(history, history.years)
    for fleet, own in history.settings.discards.items():
        column, key = history.fleets.index(fleet), f"{WHERE}.discards.{fleet}.retention"
        nothing = kept[:, column] < LEAST_RETENTION
        unseen = nothing & (history.removals[:, column] == 0)
        if nothing.all() and not isinstance(own.retention, float):
            yield Finding(key, "keeps almost no fish. Check the unit of its lengths")
        elif unseen.any() and not own.reported and not history.by_effort:
            yield Finding(
                key,
                f"is nil in {span(history.years[unseen].tolist())}, so the catch of 0 is taken as "
                "no fishing, and those years' dead discards are left out. To count them, add dead "
                "discards to the catch and set reported = 1",
                is_trap=True,
            )


def _future_retention(model: OperatingModel, history: AgeHistory) -> Findings:
    """A fleet that may keep less of its captures needs more of them to land its share."""
    recent = history.years[history.rows].tolist()
    kept_then = kept_share(history.timeline.mean(recent, recent, recent[-1]))
    kept = _kept_by_year(history, model.future)
    falls = ((kept >= LEAST_RETENTION) & (kept < LOW_RETENTION * kept_then)).any(axis=0)
    is_free = model.implementation.managed & np.isinf(model.implementation.ceiling)
    for column in np.flatnonzero(falls & is_free & history.removals[history.rows].any(axis=0)):
        yield Finding(
            f"{WHERE}.discards.{history.fleets[column]}.retention",
            "falls to under half its recent level, so under a TAC the fleet will fish much harder "
            "to fill its share. If it would not, give it an implementation.effort_ceiling",
            is_trap=True,
        )
