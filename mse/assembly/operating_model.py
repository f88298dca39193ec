"""Building an operating model from a scenario."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, TypedDict

import numpy as np

from mse.conditioning.unconditioned import UnconditionedModel
from mse.scenario.formats import is_written
from mse.scenario.loading import Scenario
from operating_models.age_structured.history import AgeHistory
from operating_models.age_structured.settings import STATUS_KEYS
from operating_models.age_structured.timeline import build_timeline
from operating_models.common.errors import InputError, warn
from operating_models.common.priors import support
from operating_models.common.settings import Array, require_known
from operating_models.dynamics.history import History, Regime, reference_rows
from operating_models.fishery.implementation import ImplementationModel
from operating_models.fishery.interim import Interim
from operating_models.fishery.observation_model import ObservationModel
from operating_models.fishery.observations import Observations
from operating_models.production.history import ProductionHistory
from operating_models.stock.discards import Discards
from operating_models.truth.model import OperatingModel
from operating_models.truth.settings import AgeStructured, CatchMultiplier, ModelSettings

# The section and key of each setting that `operating_model.discards` takes over, for its fleets.
DISCARD_KEYS = (
    ("implementation", "discard_rate"),
    ("implementation", "at_vessel_mortality"),
    ("implementation", "post_release_mortality"),
    ("observation", "discards_reported"),
)


class _HistoryFields(TypedDict):
    """The arguments that are the same for both kinds of `History`."""

    years: Array
    fleets: tuple[str, ...]
    rows: slice
    by_effort: bool
    regime: Regime | None


class _GivenDeviations(NamedTuple):
    """The recruitment deviations of `operating_model.deviations`; None if there is no table."""

    age_multipliers: Array | None  # (age,) of the first year's numbers, from earlier births
    by_year: Array | None  # (year,) log multipliers


def build_model(
    scenario: Scenario, name: str = "base", *, with_interim: bool = True
) -> UnconditionedModel:
    """The scenario's operating model, checked against its data and ready to be conditioned."""
    scenario.require("operating_model")
    data, interim = scenario.series, scenario.settings.interim if with_interim else None
    try:
        return _build(scenario, name, data, interim)
    except InputError as error:
        raise InputError(f"{scenario.source}: {error}") from None


def _build(
    scenario: Scenario, name: str, data: Observations, interim: Interim | None
) -> UnconditionedModel:
    sections, settings = scenario.settings, scenario.settings.operating_model
    assert settings is not None and sections.data is not None
    by_effort = sections.data.effort is not None
    waiting = len(interim.by_fleet(data)) if interim else 0
    future = data.years[-1] + 1 + np.arange(waiting + sections.simulation.years)
    observation_model = ObservationModel.build(
        sections.observation, data, np.append(data.years, future)
    )
    control_chosen = is_written(scenario.raw, "implementation.effort_control")
    discards = settings.discards if isinstance(settings, AgeStructured) else {}
    implementation = ImplementationModel.build(
        sections.implementation, data.fleets, control_chosen, discards
    )
    if discards:
        _require_one_account_of_discards(scenario, discards, data.fleets)
        observation_model = observation_model.with_discards(discards)
    multipliers = _catch_multipliers(settings, data)
    removals = data.catch * multipliers
    if not by_effort:  # Add the dead discards that the recorded catch leaves out.
        recorded = implementation.recorded(observation_model.discards_reported)
        if not recorded.all():
            raise InputError("a fleet that lands and reports nothing cannot explain its past catch")
        removals = removals * implementation.killed / recorded
        if support(settings.effort_scale) != (1, 1):
            raise InputError("operating_model.effort_scale goes with data.effort, not data.catch")
    elif data.index_names:
        raise InputError(
            "a history from effort is simulated, so use observation.simulated, not data.indices"
        )
    elif isinstance(settings, AgeStructured) and settings.scale_key in STATUS_KEYS:
        raise InputError(
            f"operating_model.{settings.scale_key} cannot set the scale of a history from effort, "
            "whose status does not depend on the stock's size. Give r0, unfished_biomass or msy, "
            "and for status a prior on effort_scale with a depletion range"
        )
    span = settings.reference_years
    if span and (span[0] < data.years[0] or span[1] > data.years[-1]):
        raise InputError(
            f"operating_model.reference_years must lie within {data.years[0]} to {data.years[-1]}"
        )
    shared = _HistoryFields(
        years=data.years,
        fleets=data.fleets,
        rows=reference_rows(data.years, removals, span),
        by_effort=by_effort,
        regime=settings.regime,
    )
    indices, deviations = observation_model.real.index_names, None
    history: History
    if isinstance(settings, AgeStructured):
        require_known(settings.fleets, data.fleets, "operating_model.fleets")
        require_known(settings.catchability, data.fleets, "operating_model.catchability")
        given = _given_deviations(scenario, settings, data.years, settings.biology.plus_age + 1)
        deviations = given.by_year
        try:
            history = AgeHistory(
                settings=settings,
                timeline=build_timeline(settings, data.fleets, indices),
                early=given.age_multipliers,
                removals=removals,
                in_numbers=data.in_numbers,
                **shared,
            )
            history.require_possible()
        except InputError as error:
            raise InputError(f"operating_model: {error}") from None
    else:
        if sections.simulation.fishing_measure == "1-SPR":
            raise InputError(
                "a production model has no SPR; set simulation.fishing_measure to F or H"
            )
        weights = np.where(data.in_numbers & (not by_effort), data.mean_weight, 1.0)
        in_weight = np.zeros(len(weights), dtype=bool)
        history = ProductionHistory(
            plim=settings.plim,
            indices=len(indices),
            removals=removals * weights,
            in_numbers=in_weight,
            **shared,
        )
        real = replace(
            observation_model.real, catch=data.catch * weights, mean_weight=weights * np.nan
        )
        observation_model = replace(observation_model, real=real)
    model = OperatingModel(
        name=name,
        history=history,
        implementation=implementation,
        observation_model=observation_model.with_lengths(sections.observation, history),
        future=future,
        interim=interim if waiting else None,
        mortality_sd=getattr(settings, "mortality_sd", 0.0),
        yearly_mix=isinstance(settings, AgeStructured) and settings.reference_mix == "yearly",
        fleet_multipliers=multipliers if multipliers.shape[1] > 1 and not by_effort else None,
    )
    model.require_baseline()
    unconditioned = UnconditionedModel(model, settings, deviations)
    if unconditioned.estimated:
        unconditioned = replace(unconditioned, model=_with_initial_fleets(model))
    in_past = settings.regime is not None and settings.regime.year <= data.years[-1]
    if in_past and unconditioned.is_fitted and not isinstance(settings, AgeStructured):
        raise InputError(
            "a production model fitted to indices can change regime only in the future"
        )
    return unconditioned


def _with_initial_fleets(model: OperatingModel) -> OperatingModel:
    """The default shares of initial F depend on the gear. A fit holds them, so every draw must."""
    history = model.history
    assert isinstance(history, AgeHistory)
    shares = dict(zip(history.fleets, history.initial_rates.tolist(), strict=True))
    settings = history.settings.model_copy(update={"initial_fleets": shares})
    return replace(model, history=replace(history, settings=settings))


def _require_one_account_of_discards(
    scenario: Scenario, discards: Mapping[str, Discards], fleets: tuple[str, ...]
) -> None:
    require_known(discards, fleets, "operating_model.discards")
    for section, key in DISCARD_KEYS:
        given = getattr(getattr(scenario.settings, section), key)
        for fleet in given if isinstance(given, dict) else ():
            if fleet in discards:
                raise InputError(
                    f"{section}.{key} names '{fleet}', but operating_model.discards already says "
                    "what becomes of that fleet's discards. Remove one of the two"
                )


def _catch_multipliers(settings: ModelSettings, data: Observations) -> Array:
    """True over recorded catch (year, fleet or 1)."""
    given = settings.catch_multiplier
    if not isinstance(given, dict):
        return _multiplier_by_year(given, data.years)[:, None]
    require_known(given, data.fleets, "operating_model.catch_multiplier")
    return np.column_stack(
        [_multiplier_by_year(given.get(fleet, 1.0), data.years) for fleet in data.fleets]
    )


def _multiplier_by_year(given: CatchMultiplier, years: Array) -> Array:
    if not isinstance(given, list):
        return np.full(len(years), given)
    multipliers, covered = np.ones(len(years)), np.zeros(len(years), dtype=bool)
    for period in given:
        inside = (years >= period.years[0]) & (years <= period.years[1])
        if not inside.any() or (inside & covered).any():
            raise InputError(
                f"operating_model.catch_multiplier: {period.years} overlaps another period or "
                "lies outside the history"
            )
        multipliers[inside], covered = period.multiplier, covered | inside
    return multipliers


def _given_deviations(
    scenario: Scenario, settings: AgeStructured, years: Array, ages: int
) -> _GivenDeviations:
    if settings.deviations is None:
        return _GivenDeviations(None, None)
    settings.deviations.refuse_error_columns("operating_model.deviations")
    series = scenario.files.reader(settings.deviations).read()
    if len(series) != 1:
        raise InputError(
            f"{settings.deviations.file}: choose the one column of deviations, with columns = [...]"
        )
    born = np.arange(years[0] - ages + 1, years[-1] + 1)
    values = np.array([series[0].values.get(year, np.nan) for year in born.tolist()])
    if np.isnan(values).all() or np.nanmax(np.abs(values)) > 20:
        raise InputError(
            f"{settings.deviations.file}: these are not log deviations for the years of the history"
        )
    if np.isnan(values[ages - 1 :]).any():
        warn(f"{settings.deviations.file}: years with no recruitment deviation were given 0")
    if ramp := settings.bias_ramp:
        if ("recruitment", "sd") in settings.priors:
            raise InputError(
                "operating_model.bias_ramp needs the one SD that the deviations were estimated "
                "with, but recruitment.sd is a prior. Give a number, or give deviations from which "
                "the ramp is already subtracted"
            )
        values -= (
            np.interp(born, ramp.years, [0, ramp.most, ramp.most, 0])
            * settings.recruitment.sd**2
            / 2
        )
    values = np.nan_to_num(values)
    return _GivenDeviations(np.exp(values[:ages][::-1]), values[ages - 1 :])
