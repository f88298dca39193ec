"""Fitting one cell of the grid, or the scenario as written, and projecting it."""

from typing import NamedTuple, TypeAlias

import numpy as np

from mse.analyses.assessment.draws import default_basis, evenly, stock_name
from mse.analyses.assessment.fitting import PlannedFit
from mse.analyses.assessment.grid import POOLED_DRAWS
from mse.analyses.assessment.modes import mode_labels
from mse.analyses.projection.process_error import Autocorrelation, future_errors
from mse.analyses.projection.strategies import Strategy, interim_catches, msy_rates, yearly_step
from mse.results.fits import LABELS
from mse.results.variables import FISHING_VARIABLE
from mse.scenario.schema import ProjectionSettings
from operating_models.common.random_streams import stream
from operating_models.common.settings import Array
from operating_models.dynamics import trajectory
from operating_models.dynamics.population import Basis


class CellProjection(NamedTuple):
    """One cell's projections, and what the results must say about its fit."""

    future: dict[str, Array]  # (strategy, draw, year) for each variable.
    past: dict[str, Array]  # (draw, year) for each variable, to the last catch year.
    basis: Basis
    stock_label: str  # What `sb_sbmsy` measures in this kind of model.
    problem: str  # Why the fit has not converged; empty if it has.
    median_rate: float  # The rate that "median MSY rate" strategies multiply.
    autocorrelation: Autocorrelation
    cautions: list[str]
    modes: Array  # (draw,) The label of each draw's mode; empty if there is only one.


CellOutcome: TypeAlias = CellProjection | str  # Text is the reason that the fit failed.


class MsyRates(NamedTuple):
    """One cell's part in the pooled median of the fishing rate at MSY."""

    rates: Array  # (POOLED_DRAWS,) NaN if the fit failed.
    problem: str


def cell_problem(outcome: CellOutcome) -> str:
    """Why a cell failed or did not converge; empty if it converged."""
    return outcome if isinstance(outcome, str) else outcome.problem


def projected_only(outcomes: list[CellOutcome]) -> list[CellProjection]:
    """The cells that were fitted and projected, whether or not they converged."""
    return [cell for cell in outcomes if isinstance(cell, CellProjection)]


def cell_msy_rates(planned: PlannedFit) -> MsyRates:
    """Fit a cell, and keep evenly spaced quantiles of its MSY rate."""
    estimate = planned.attempt()
    if isinstance(estimate, str):
        return MsyRates(np.full(POOLED_DRAWS, np.nan), estimate)
    rates = msy_rates(estimate.population(), default_basis(estimate, planned.measure))
    return MsyRates(evenly(np.sort(rates), POOLED_DRAWS), estimate.convergence.problem)


def project_cell(
    planned: PlannedFit,
    settings: ProjectionSettings,
    strategies: list[Strategy],
    draws: int,
    median_rate: float | None,
) -> CellOutcome:
    """Fit a cell and project it under each strategy. Without a `median_rate`, it uses its own."""
    estimate = planned.attempt()
    if isinstance(estimate, str):
        return estimate
    basis, start = default_basis(estimate, planned.measure), estimate.population()
    interim, rates = interim_catches(settings, planned.data), msy_rates(start, basis)
    if median_rate is None:
        median_rate = float(np.median(rates))
    # Every strategy meets the same process errors, drawn by year.
    scores = stream(planned.seed, "projection").standard_normal(
        (len(interim) + settings.years, len(rates))
    )
    errors, autocorrelation = future_errors(
        start, scores.T, settings.process_autocorrelation, planned.estimator, planned.data
    )
    interim_annual = [
        start.take(catch, error).annual for catch, error in zip(interim, errors.T, strict=False)
    ]
    points, by_strategy = start.references, []
    for strategy in strategies:
        population = start.copy()
        step = yearly_step(strategy, estimate, settings, basis, median_rate / rates)
        annual = np.concatenate(
            interim_annual + [step(population, error) for error in errors.T[len(interim) :]], axis=1
        )
        variables = {
            "sb_sbmsy": points.stock_ratio(annual),
            **{
                FISHING_VARIABLE[each]: points.fishing_ratio(annual, each)
                for each in estimate.bases
            },
            "biomass": annual[..., trajectory.BIOMASS],
            "catch": annual[..., trajectory.DEAD],
            "shortfall": annual[..., trajectory.SHORTFALL],
        }
        by_strategy.append({name: evenly(values, draws) for name, values in variables.items()})
    past = {
        "sb_sbmsy": estimate.stock_ratio[:, :-1],
        FISHING_VARIABLE[basis]: estimate.fishing_ratio(basis),
        "catch": estimate.catch,
    }
    return CellProjection(
        future={name: np.array([own[name] for own in by_strategy]) for name in by_strategy[0]},
        past={name: evenly(values, draws) for name, values in past.items()},
        basis=basis,
        stock_label=LABELS[stock_name(estimate)],
        problem=estimate.convergence.problem,
        median_rate=median_rate,
        autocorrelation=autocorrelation,
        cautions=estimate.cautions(),
        modes=evenly(mode_labels(estimate), draws),
    )
