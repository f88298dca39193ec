"""Fitting one cell of the grid, or the scenario as written, and projecting it."""

from typing import NamedTuple, TypeAlias

import numpy as np

from estimators.age_model.estimate import AgeEstimate
from estimators.protocol import Estimate
from mse.analyses.assessment.draws import default_basis, evenly, stock_name
from mse.analyses.assessment.fitting import PlannedFit
from mse.analyses.assessment.grid import POOLED_DRAWS
from mse.analyses.assessment.modes import mode_labels
from mse.analyses.projection.forecast import Forecast
from mse.analyses.projection.process_error import Autocorrelation
from mse.analyses.projection.strategies import Strategy, msy_rates, yearly_step
from mse.audit.variation import audit_projected_stock
from mse.results.fits import LABELS
from mse.results.variables import FISHING_VARIABLE
from mse.scenario.schema import ProjectionSettings
from operating_models.common.settings import Array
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
    rates = msy_rates(estimate.population().references, default_basis(estimate, planned.measure))
    return MsyRates(evenly(np.sort(rates), POOLED_DRAWS), estimate.convergence.problem)


def _cautions_on_changes(estimate: Estimate, years: int) -> list[str]:
    """On what an age-structured model's M and retention do in so many projected years."""
    if not isinstance(estimate, AgeEstimate):
        return []
    future = (estimate.data.years[-1] + 1 + np.arange(years)).tolist()
    findings = audit_projected_stock(estimate.posterior.history, future)
    return [f"{finding.key} {finding.text}" for finding in findings]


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
    return project_fit(Forecast(planned, estimate, settings), strategies, draws, median_rate)


def project_fit(
    forecast: Forecast, strategies: list[Strategy], draws: int, median_rate: float | None
) -> CellProjection:
    """Project a cell that has been fitted."""
    estimate, basis, fitted = forecast.estimate, forecast.basis, forecast.points[0]
    rates, by_strategy = msy_rates(fitted, basis), []
    if median_rate is None:
        median_rate = float(np.median(rates))
    for strategy in strategies:
        step = yearly_step(
            strategy, estimate, forecast.settings, basis, median_rate / rates, fitted
        )
        variables = forecast.variables(forecast.run(step))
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
        autocorrelation=forecast.autocorrelation,
        cautions=[*estimate.cautions(), *_cautions_on_changes(estimate, forecast.years)],
        modes=evenly(mode_labels(estimate), draws),
    )
