"""The strategies of `[projection]`, and how each fishes the stock for a year."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from estimators.protocol import Estimate
from mse.common import limits
from mse.scenario.schema import ProjectionSettings
from operating_models.common.errors import InputError
from operating_models.common.settings import Array
from operating_models.dynamics.population import Basis, Population
from operating_models.fishery.observations import Observations

DEFAULT_MULTIPLES = [0.0, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5]
REFERENCE_YEARS = 3


class Strategy(NamedTuple):
    """A constant catch, or a multiple of the reference catch, recent H or F, or an MSY rate."""

    name: str
    kind: Literal["catch", "catch multiple", "H", "F", "msy", "median msy"]
    amount: float


def reference_rows(plan: ProjectionSettings, data: Observations) -> Array:
    """Which years "recent" means."""
    recorded = data.years[data.is_recorded]
    first, last = plan.reference_years or (recorded[-REFERENCE_YEARS:][0], recorded[-1])
    if first < data.years[0] or last > data.years[-1]:
        raise InputError(
            f"projection.reference_years must lie within {data.years[0]} to {data.years[-1]}"
        )
    return (data.years >= first) & (data.years <= last)


def reference_catch(plan: ProjectionSettings, data: Observations) -> float:
    """The mean catch in the reference years."""
    return float(data.total_catch[reference_rows(plan, data)].mean())


def interim_catches(plan: ProjectionSettings, data: Observations) -> list[float]:
    """The catch in each year between the data and the strategy."""
    if isinstance(plan.interim_catch, list):
        return plan.interim_catch
    return [reference_catch(plan, data) if plan.interim_catch is None else plan.interim_catch] * (
        plan.interim_years or 0
    )


def strategies_of(plan: ProjectionSettings, data: Observations, unit: str) -> list[Strategy]:
    """The rows of the matrix."""
    reference = reference_catch(plan, data)
    rates = [
        *(Strategy(f"{value:g} x recent H", "H", value) for value in plan.h_multiples),
        *(Strategy(f"{value:g} x recent F", "F", value) for value in plan.f_multiples),
        *(Strategy(f"{value:g} x MSY rate", "msy", value) for value in plan.msy_multiples),
        *(
            Strategy(f"{value:g} x median MSY rate", "median msy", value)
            for value in plan.median_msy_multiples
        ),
    ]
    multiples = plan.catch_multiples or ([] if rates or plan.catches else DEFAULT_MULTIPLES)
    rounded = float(f"{reference:.6g}")
    strategies = [
        *(Strategy(f"{value:.10g} {unit}", "catch", value) for value in plan.catches),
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


def msy_rates(population: Population, basis: Basis) -> Array:
    """Each draw's H, F or 1-SPR at MSY."""
    points = population.references
    return {"H": points.hmsy, "F": points.fmsy, "1-SPR": 1 - points.spr_msy}[basis]


def stepper(
    strategy: Strategy,
    estimate: Estimate,
    plan: ProjectionSettings,
    basis: Basis,
    median_level: Array,
) -> Callable[[Population, Array], Array]:
    """A function that moves a population on one year under the strategy.

    `median_level` is the median MSY rate as a multiple of each draw's own.
    """
    if strategy.kind in ("catch", "catch multiple"):
        catch = strategy.amount * (
            1.0 if strategy.kind == "catch" else reference_catch(plan, estimate.data)
        )
        return lambda population, error: population.take(catch, error).annual
    level, own = np.full(len(estimate.msy), strategy.amount), basis
    if strategy.kind == "median msy":
        level *= median_level
    elif strategy.kind in ("H", "F"):
        own = "H" if strategy.kind == "H" else "F"
        level *= estimate.fishing_ratio(own)[:, reference_rows(plan, estimate.data)].mean(axis=1)
    return lambda population, error: population.fish_at(own, level, error).annual
