"""Warnings for settings that are valid but look like a slip of units, and would fit regardless."""

from dataclasses import replace
from typing import Any

import numpy as np

from estimators.age_model.posterior import catch_history
from estimators.age_model.settings import AgeFitSettings
from mse.assembly.operating_model import build_model
from mse.conditioning.scale import StatedScale
from mse.scenario.loading import Scenario
from operating_models.age_structured.settings import STATUS_KEYS, AgeModelSettings
from operating_models.age_structured.timeline import build_timeline
from operating_models.common.errors import warn
from operating_models.common.priors import quantile
from operating_models.common.settings import Array
from operating_models.fishery.observations import Observations
from operating_models.production.settings import ProductionModelSettings
from operating_models.stock.at_age import Stock, unfished_cells
from operating_models.truth.settings import AgeStructured

LEVELS = np.array([0.5, 0.025, 0.975])  # The median, and the lower and upper 95% limits.
MOST_STOCK_PER_CATCH = 500
MOST_CATCH_PER_MSY, MOST_MSY_PER_CATCH = 50, 50
LEAST_SELECTIVITY = 1e-3


def prior_biomass(model: Any, scenario: Scenario, stock: Stock | None = None) -> Array | None:
    """The median and 95% limits of unfished biomass under a model's prior; None for a plug-in."""
    if isinstance(model, ProductionModelSettings):
        return quantile(model.K, LEVELS)
    if isinstance(model, AgeModelSettings):
        stock = stock or build_timeline(model, scenario.series.fleets, ()).base
        if model.scale_key == "unfished_biomass":
            return quantile(model.scale, LEVELS)
        r0 = quantile(model.r0, LEVELS) if model.r0 else _implied_r0(model, scenario)
        with np.errstate(over="ignore"):
            return r0 * (unfished_cells(stock) @ stock.weight)
    return None


def _implied_r0(model: AgeModelSettings, scenario: Scenario) -> Array:
    """At `LEVELS`, under a prior on MSY or status, and with central values of the biology."""
    if isinstance(model, AgeStructured):
        scale = build_model(scenario).scale
    else:
        data = replace(scenario.series, index_names=(), indices=scenario.series.indices[:, :0])
        scale = StatedScale(model, catch_history(AgeFitSettings.like(model), data), None)
    r0, found = scale.survey
    if model.scale_key in STATUS_KEYS:  # No stock at all has a status that is too low.
        r0 = r0[found]
    return np.quantile(r0, LEVELS) if len(r0) else np.full(len(LEVELS), np.nan)


def warn_of_units(model: Any, scenario: Scenario, where: str, stock: Stock | None = None) -> None:
    """Compare a model's prior scale with the catch, and its curves with its lengths."""
    data, settings = scenario.series, scenario.settings.data
    if stock and stock.peak_selectivity.min() < LEAST_SELECTIVITY:
        fleet = data.fleets[stock.peak_selectivity.argmin()]
        warn(f"{where}: fleet '{fleet}' selects almost no fish. Check the unit of its lengths")
    key = model.scale_key if isinstance(model, AgeModelSettings) else "K"
    if settings is None or settings.effort or key in STATUS_KEYS:
        return
    catch, unit = data.total_catch.max(), settings.catch_unit
    if key == "msy":
        median, lower, upper = quantile(model.msy, LEVELS)
        if upper < catch / MOST_CATCH_PER_MSY or lower > MOST_MSY_PER_CATCH * catch > 0:
            warn(
                f"{where}: the prior puts MSY near {median:.3g} {unit}, and the largest catch is "
                f"{catch:.3g} {unit}. Check that msy is in the catch's unit"
            )
        return
    if (biomass := prior_biomass(model, scenario, stock)) is None:
        return
    if isinstance(model, ProductionModelSettings):
        _warn_of_survey_units(model, data, where, unit)
        _warn_of_distant_years(
            model, int(data.years[-1]) + scenario.settings.simulation.years, where
        )
    median, lower, upper = biomass
    if upper < catch or lower > MOST_STOCK_PER_CATCH * catch > 0:
        remedy = (
            "r0 is in thousands and weights are in kg, for catch in tonnes"
            if key == "r0"
            else f"{key} is in the catch's unit"
        )
        warn(
            f"{where}: the prior puts unfished biomass near {median:.3g} {unit}, and the "
            f"largest catch is {catch:.3g} {unit}. Check that {remedy}"
        )


def _warn_of_survey_units(
    model: ProductionModelSettings, data: Observations, where: str, unit: str
) -> None:
    """A prior on q turns an index into biomass, which must lie between the catch and K."""
    for name, values in zip(data.index_names, data.indices.T, strict=True):
        if name in model.q_priors and (seen := np.isfinite(values)).any():
            biomass, most, least = np.median(values[seen]) / quantile(model.q_priors[name], LEVELS)
            catch = np.median(data.total_catch[seen])
            median_k, _, upper_k = quantile(model.K, LEVELS)
            if most < catch or least > 3 * upper_k:
                warn(
                    f"{where}: q_priors makes '{name}' a biomass of about {biomass:.3g} {unit}, "
                    f"but the catch then was about {catch:.3g} {unit} and the prior puts K near "
                    f"{median_k:.3g} {unit}. Check that the index over its q is in the catch's unit"
                )


def _warn_of_distant_years(model: ProductionModelSettings, last: int, where: str) -> None:
    for key in ("catch_sd", "catch_cv"):
        given = getattr(model, key)
        if isinstance(given, dict) and (latest := max(map(int, given))) > last:
            warn(f"{where}: {key} has no effect in {latest}, as no fit can reach past {last}")
