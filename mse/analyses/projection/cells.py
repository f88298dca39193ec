"""Fitting one cell of the grid, or the scenario as written, and projecting it."""

from typing import NamedTuple

import numpy as np

from mse.analyses.assessment.fitting import POOLED_DRAWS, PlannedFit, evenly
from mse.analyses.assessment.modes import mode_labels
from mse.analyses.assessment.tables import default_basis, stock_name
from mse.analyses.projection.process_error import Autocorrelation, future_errors
from mse.analyses.projection.strategies import Strategy, interim_catches, msy_rates, stepper
from mse.results.fits import LABELS
from mse.results.variables import FISHING_VARIABLE
from mse.scenario.schema import ProjectionSettings
from operating_models.common.random_streams import stream
from operating_models.common.settings import Array
from operating_models.dynamics import trajectory as column
from operating_models.dynamics.population import Basis


class Projected(NamedTuple):
    """One cell's projections (strategy, draw, year) and its past (draw, year)."""

    future: dict[str, Array]
    past: dict[str, Array]
    basis: Basis
    stock_label: str
    problem: str
    median_rate: float
    autocorrelation: Autocorrelation
    cautions: list[str]
    modes: Array  # The label of each draw's mode; empty text where there are no rivals.


def cell_msy_rates(run: PlannedFit) -> tuple[Array, str]:
    """Draws of a cell's MSY rate, for pooling, and its problem."""
    estimate = run.attempt()
    if isinstance(estimate, str):
        return np.full(POOLED_DRAWS, np.nan), estimate
    rates = msy_rates(estimate.population(), default_basis(estimate, run.measure))
    return evenly(np.sort(rates), POOLED_DRAWS), estimate.convergence.problem


def project_cell(
    run: PlannedFit,
    plan: ProjectionSettings,
    strategies: list[Strategy],
    draws: int,
    median_rate: float | None,
) -> Projected | str:
    """The projections, or why there is no fit. Without a `median_rate`, the fit's own is used."""
    estimate = run.attempt()
    if isinstance(estimate, str):
        return estimate
    basis, start = default_basis(estimate, run.measure), estimate.population()
    interim, rates = interim_catches(plan, run.data), msy_rates(start, basis)
    if median_rate is None:
        median_rate = float(np.median(rates))
    # Every strategy meets the same process errors, drawn by year.
    scores = stream(run.seed, "projection").standard_normal((len(interim) + plan.years, len(rates)))
    errors, autocorrelation = future_errors(
        start, scores.T, plan.process_autocorrelation, run.estimator, run.data
    )
    before = [
        start.take(catch, error).annual for catch, error in zip(interim, errors.T, strict=False)
    ]
    points, variables = start.references, []
    for strategy in strategies:
        population = start.copy()
        step = stepper(strategy, estimate, plan, basis, median_rate / rates)
        annual = np.concatenate(
            before + [step(population, error) for error in errors.T[len(interim) :]], axis=1
        )
        own = {
            "sb_sbmsy": points.stock_ratio(annual),
            **{
                FISHING_VARIABLE[each]: points.fishing_ratio(annual, each)
                for each in estimate.bases
            },
            "biomass": annual[..., column.BIOMASS],
            "catch": annual[..., column.DEAD],
            "shortfall": annual[..., column.SHORTFALL],
        }
        variables.append({name: evenly(values, draws) for name, values in own.items()})
    past = {
        "sb_sbmsy": estimate.stock_ratio[:, :-1],
        FISHING_VARIABLE[basis]: estimate.fishing_ratio(basis),
        "catch": estimate.catch,
    }
    return Projected(
        {name: np.array([own[name] for own in variables]) for name in variables[0]},
        {name: evenly(values, draws) for name, values in past.items()},
        basis,
        LABELS[stock_name(estimate)],
        estimate.convergence.problem,
        median_rate,
        autocorrelation,
        estimate.cautions(),
        evenly(mode_labels(estimate), draws),
    )
