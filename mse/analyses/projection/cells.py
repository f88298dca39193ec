"""Fitting one cell of the grid, or the scenario as written, and projecting it."""

from typing import NamedTuple, TypeAlias

import numpy as np

from estimators.age_model.estimate import AgeEstimate
from estimators.protocol import Estimate
from mse.analyses.assessment.draws import default_basis, evenly, stock_name
from mse.analyses.assessment.fitting import PlannedFit
from mse.analyses.assessment.grid import POOLED_DRAWS
from mse.analyses.assessment.modes import mode_labels
from mse.analyses.projection.process_error import Autocorrelation, future_errors
from mse.analyses.projection.strategies import Strategy, interim_catches, msy_rates, yearly_step
from mse.audit.variation import audit_projected_stock
from mse.results.fits import LABELS
from mse.results.variables import FISHING_VARIABLE
from mse.scenario.schema import ProjectionSettings
from operating_models.age_structured.population import AgePopulation
from operating_models.common.random_streams import stream
from operating_models.common.settings import Array
from operating_models.dynamics import trajectory
from operating_models.dynamics.population import Basis, Population, ReferencePoints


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


def _references_by_year(start: Population, years: int) -> list[ReferencePoints]:
    """The fit's own reference points, and then those of the gear of each projected year."""
    if isinstance(start, AgePopulation):
        return [start.references, *start.references_ahead(years)]
    return [start.references] * (years + 1)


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
    basis, start = default_basis(estimate, planned.measure), estimate.population()
    interim, rates = interim_catches(settings, planned.data), msy_rates(start.references, basis)
    if median_rate is None:
        median_rate = float(np.median(rates))
    # Every strategy meets the same process errors, drawn by year.
    scores = stream(planned.seed, "projection").standard_normal(
        (len(interim) + settings.years, len(rates))
    )
    errors, autocorrelation = future_errors(
        start, scores.T, settings.process_autocorrelation, planned.estimator, planned.data
    )
    points, by_strategy = _references_by_year(start, len(errors.T)), []
    interim_annual = [
        start.take(catch, error).annual for catch, error in zip(interim, errors.T, strict=False)
    ]
    for strategy in strategies:
        population, steps = start.copy(), list(interim_annual)
        step = yearly_step(strategy, estimate, settings, basis, median_rate / rates, points[0])
        for year in range(len(interim), len(errors.T)):
            population.references = points[year + 1]
            steps.append(step(population, errors[:, year]))
        annual = np.concatenate(steps, axis=1)
        variables = {
            # SB is counted before a year's fishing, so it is held to the year before's points.
            "sb_sbmsy": np.hstack(list(map(ReferencePoints.stock_ratio, points, steps))),
            **{
                FISHING_VARIABLE[each]: np.hstack(
                    [
                        own.fishing_ratio(year, each)
                        for own, year in zip(points[1:], steps, strict=True)
                    ]
                )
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
        cautions=[*estimate.cautions(), *_cautions_on_changes(estimate, len(errors.T))],
        modes=evenly(mode_labels(estimate), draws),
    )
