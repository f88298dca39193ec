"""The strategies of `[projection]`, and how each fishes the stock for a year."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from estimators.protocol import Estimate
from mse.common import limits
from mse.scenario.schema import ProjectionSettings
from operating_models.common.errors import InputError
from operating_models.common.settings import Array
from operating_models.dynamics.population import Basis, Population, ReferencePoints
from operating_models.fishery.observations import Observations

DEFAULT_MULTIPLES = [0.0, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5]
REFERENCE_YEARS = 3


class Strategy(NamedTuple):
    """A constant catch, or a multiple of the reference catch, recent H or F, or an MSY rate."""

    name: str
    kind: Literal["catch", "catch multiple", "H", "F", "msy", "median msy"]
    amount: float  # The catch, or else the multiple.


def reference_rows(settings: ProjectionSettings, data: Observations) -> Array:
    """Whether each year of the data is a reference year; by default the last three recorded."""
    recorded = data.years[data.is_recorded]
    first, last = settings.reference_years or (recorded[-REFERENCE_YEARS:][0], recorded[-1])
    if first < data.years[0] or last > data.years[-1]:
        raise InputError(
            f"projection.reference_years must lie within {data.years[0]} to {data.years[-1]}"
        )
    return (data.years >= first) & (data.years <= last)


def reference_catch(settings: ProjectionSettings, data: Observations) -> float:
    """The mean catch in the reference years."""
    return float(data.total_catch[reference_rows(settings, data)].mean())


def interim_catches(settings: ProjectionSettings, data: Observations) -> list[float]:
    """The catch in each year between the data and the strategy."""
    catch = settings.interim_catch
    if isinstance(catch, list):
        return catch
    if catch is None:
        catch = reference_catch(settings, data)
    return [catch] * (settings.interim_years or 0)


def strategies_of(settings: ProjectionSettings, data: Observations, unit: str) -> list[Strategy]:
    """Every strategy that the settings list, which are the rows of the Kobe II matrix."""
    reference = reference_catch(settings, data)
    rates = [
        *(Strategy(f"{value:g} x recent H", "H", value) for value in settings.h_multiples),
        *(Strategy(f"{value:g} x recent F", "F", value) for value in settings.f_multiples),
        *(Strategy(f"{value:g} x MSY rate", "msy", value) for value in settings.msy_multiples),
        *(
            Strategy(f"{value:g} x median MSY rate", "median msy", value)
            for value in settings.median_msy_multiples
        ),
    ]
    multiples = settings.catch_multiples or ([] if rates or settings.catches else DEFAULT_MULTIPLES)
    rounded = float(f"{reference:.6g}")
    strategies = [
        *(Strategy(f"{value:.10g} {unit}", "catch", value) for value in settings.catches),
        *(
            Strategy(
                f"{value:g} x catch ({float(f'{value * rounded:.4g}'):.10g} {unit})",
                "catch multiple",
                value,
            )
            for value in multiples
        ),
        *rates,
    ]
    limits.require_within(
        len(strategies), limits.PROCEDURES, "projection: strategies", "List fewer"
    )
    return list(dict.fromkeys(strategies))


def msy_rates(points: ReferencePoints, basis: Basis) -> Array:
    """Each draw's H, F or 1-SPR at MSY."""
    return {"H": points.hmsy, "F": points.fmsy, "1-SPR": 1 - points.spr_msy}[basis]


def yearly_step(
    strategy: Strategy,
    estimate: Estimate,
    settings: ProjectionSettings,
    basis: Basis,
    median_level: Array,
    fitted: ReferencePoints,
) -> Callable[[Population, Array], Array]:
    """A function that moves a population on one year under the strategy.

    It takes the year's process errors (draw,), and returns that year's annual quantities.
    `median_level` (draw,) is the median MSY rate as a multiple of each draw's own, which is in
    the `fitted` points. The population's differ from those once its gear changes.
    """
    if strategy.kind in ("catch", "catch multiple"):
        catch = strategy.amount * (
            1.0 if strategy.kind == "catch" else reference_catch(settings, estimate.data)
        )
        return lambda population, error: population.take(catch, error).annual
    level, measure = np.full(len(estimate.msy), strategy.amount), basis
    if strategy.kind == "median msy":
        level *= median_level
    elif strategy.kind in ("H", "F"):
        measure = "H" if strategy.kind == "H" else "F"
        level *= estimate.fishing_ratio(measure)[:, reference_rows(settings, estimate.data)].mean(
            axis=1
        )
    is_fixed_rate = strategy.kind in ("median msy", "H", "F")

    def step(population: Population, error: Array) -> Array:
        multiple = level
        if is_fixed_rate and population.references is not fitted:
            multiple = (
                level * msy_rates(fitted, measure) / msy_rates(population.references, measure)
            )
        return population.fish_at(measure, multiple, error).annual

    return step
