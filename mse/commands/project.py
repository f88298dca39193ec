"""`mse project`: the Kobe II strategy matrix from an assessment."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from estimators.protocol import Estimate, Estimator, FitWarning
from mse import limits
from mse.commands.assess import require_basis
from mse.commands.common import open_scenario, prepare_assessment
from mse.execution.cluster import Executor
from mse.execution.folder import Out, claim
from mse.execution.progress import progress_bar
from mse.plugins import Paths
from mse.reports import outputs
from mse.results import fits
from mse.results.collector import cell_coordinates
from mse.results.kobe import kobe_probability
from mse.results.refits import evenly, fit_once
from mse.results.storage import stamp
from mse.results.variables import ANNUAL, FISHING_VARIABLE
from mse.scenario.loading import ScenarioLike
from mse.scenario.schema import Projection
from operating_models import trajectory as column
from operating_models.errors import InputError
from operating_models.observations import Observations
from operating_models.population import Basis, Population
from operating_models.random_streams import stream
from operating_models.settings import Array

DRAWS = 4000
GRID_DRAWS = 1000
DEFAULT_MULTIPLES = [0.0, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5]
REFERENCE_YEARS = 3


class Strategy(NamedTuple):
    """A constant catch, or a multiple of the reference catch, recent H or F, or MSY rate."""

    name: str
    kind: Literal["catch", "catch multiple", "H", "F", "msy"]
    amount: float


class Projected(NamedTuple):
    """One cell's projections (strategy, draw, year) and its past (draw, year)."""

    position: int
    future: dict[str, Array]
    past: dict[str, Array]
    basis: Basis
    stock_label: str
    problem: str


def project(
    scenario: ScenarioLike,
    *,
    estimator: str | Estimator | None = None,
    seed: int | None = None,
    out: Out = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    plugins: Paths = (),
    progress: bool = False,
) -> xr.Dataset:
    """Project the assessment's draws under the strategies of `[projection]`.

    The posterior is the one that `assess` samples. Where a grid touches the assessment, every
    cell is projected and they are pooled by weight.

    Parameters
    ----------
    scenario : path, str, dict or Scenario
    estimator : str or Estimator, optional
        Default: the scenario's first.
    seed, out, overwrite, workers, scheduler, plugins, progress
        As for `run`.

    Returns
    -------
    xarray.Dataset
        The contents of `projection.nc`. `kobe_table` gives its matrices.

    Examples
    --------
    >>> project("np-blue").kobe_probability.dims
    ('strategy', 'year', 'quadrant')
    """
    scenario = open_scenario(scenario, seed)
    settings, assessed = scenario.settings, prepare_assessment(scenario, estimator, plugins)
    require_basis(scenario, assessed)
    plan, last = settings.projection, int(assessed.data.years[-1])
    if any(data.years[-1] != last for _, data in assessed.variants):
        raise InputError(
            f"{scenario.source}: to be pooled, the grid's cells must end in the same year"
        )
    interim = len(_interim_catches(plan, assessed.data))
    strategies = _strategies(plan, assessed.data, settings.data.catch_unit if settings.data else "")
    draws, years = (
        GRID_DRAWS if assessed.has_grid else DRAWS,
        last + 1 + np.arange(interim + plan.years),
    )
    limits.require_memory(
        7 * len(assessed.cells) * len(strategies) * draws * len(years),
        "Use fewer strategies or cells",
    )
    measure = settings.assessment.fishing_measure
    tasks = [
        partial(_project_cell, position, own, data, plan, strategies, settings.seed, measure, draws)
        for position, (own, data) in enumerate(assessed.variants)
    ]
    identity = assessed.identity(scenario, "project", plan, measure)
    with (
        Executor(workers, scheduler) as executor,
        claim(out, identity, outputs.NAMES["project"], overwrite) as folder,
    ):
        cells = []
        with progress_bar(progress and len(tasks) > 1, "Projecting", len(tasks)) as advance:
            for cell in executor.run(
                tasks, 1.0 * len(tasks), [own for own, _ in assessed.variants]
            ):
                cells.append(cell)
                advance(1)
        executor.close()
        cells.sort(key=lambda cell: cell.position)
        coordinates = cell_coordinates(assessed.cells, "cell") | {
            "strategy": [each.name for each in strategies],
            "year": years,
        }
        results = stamp(_dataset(cells, coordinates, last), scenario, "project", cells[0].basis)
        results.attrs |= {"estimator": assessed.name, "first_year": last + 1 + interim}
        results["kobe_probability"] = kobe_probability(results).rename(procedure="strategy")
        if results.attrs["problem"]:
            warnings.warn(
                f"the fit has NOT converged: {results.attrs['problem']}", FitWarning, stacklevel=2
            )
        if folder:
            outputs.save(results, folder)
    return results


def _reference_rows(plan: Projection, data: Observations) -> Array:
    first, last = plan.reference_years or (data.years[-REFERENCE_YEARS:][0], data.years[-1])
    if first < data.years[0] or last > data.years[-1]:
        raise InputError(
            f"projection.reference_years must lie within {data.years[0]} to {data.years[-1]}"
        )
    return (data.years >= first) & (data.years <= last)


def _reference_catch(plan: Projection, data: Observations) -> float:
    return float(data.total_catch[_reference_rows(plan, data)].mean())


def _interim_catches(plan: Projection, data: Observations) -> list[float]:
    if isinstance(plan.interim_catch, list):
        return plan.interim_catch
    return [_reference_catch(plan, data) if plan.interim_catch is None else plan.interim_catch] * (
        plan.interim_years or 0
    )


def _strategies(plan: Projection, data: Observations, unit: str) -> list[Strategy]:
    reference = _reference_catch(plan, data)
    rates = [
        *(Strategy(f"{value:g} x recent H", "H", value) for value in plan.h_multiples),
        *(Strategy(f"{value:g} x recent F", "F", value) for value in plan.f_multiples),
        *(Strategy(f"{value:g} x MSY rate", "msy", value) for value in plan.msy_multiples),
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


def _project_cell(
    position: int,
    estimator: Estimator,
    data: Observations,
    plan: Projection,
    strategies: list[Strategy],
    seed: int,
    measure: Basis | None,
    draws: int,
) -> Projected:
    estimate = fit_once(estimator, data, seed)
    basis, start, interim = (
        fits.default_basis(estimate, measure),
        estimate.population(),
        _interim_catches(plan, data),
    )
    # Every strategy meets the same process errors, drawn by year.
    scores = stream(seed, "projection").standard_normal(
        (len(interim) + plan.years, len(estimate.msy))
    )
    errors = start.process_errors(scores.T).T
    before = [
        start.take(catch, error).annual for catch, error in zip(interim, errors, strict=False)
    ]
    paths = []
    for strategy in strategies:
        population, step = start.copy(), _stepper(strategy, estimate, plan, basis)
        paths.append(
            np.concatenate(
                before + [step(population, error) for error in errors[len(interim) :]], axis=1
            )
        )
    points = start.references
    variables = [
        {
            "sb_sbmsy": points.stock_ratio(annual),
            **{FISHING_VARIABLE[own]: points.fishing_ratio(annual, own) for own in estimate.bases},
            "biomass": annual[..., column.BIOMASS],
            "catch": annual[..., column.DEAD],
            "shortfall": annual[..., column.SHORTFALL],
        }
        for annual in paths
    ]
    past = {
        "sb_sbmsy": estimate.stock_ratio[:, :-1],
        FISHING_VARIABLE[basis]: estimate.fishing_ratio(basis),
        "catch": estimate.catch,
    }
    return Projected(
        position,
        {name: np.array([evenly(own[name], draws) for own in variables]) for name in variables[0]},
        {name: evenly(values, draws) for name, values in past.items()},
        basis,
        fits.LABELS[fits.stock_name(estimate)],
        estimate.convergence.problem,
    )


def _stepper(
    strategy: Strategy, estimate: Estimate, plan: Projection, basis: Basis
) -> Callable[[Population, Array], Array]:
    """A function that moves a population on one year under the strategy."""
    if strategy.kind in ("catch", "catch multiple"):
        catch = strategy.amount * (
            1.0 if strategy.kind == "catch" else _reference_catch(plan, estimate.data)
        )
        return lambda population, error: population.take(catch, error).annual
    level, own = np.full(len(estimate.msy), strategy.amount), basis
    if strategy.kind in ("H", "F"):
        own = "H" if strategy.kind == "H" else "F"
        level *= estimate.fishing_ratio(own)[:, _reference_rows(plan, estimate.data)].mean(axis=1)
    return lambda population, error: population.fish_at(own, level, error).annual


def _dataset(cells: list[Projected], coordinates: dict[str, Any], last: int) -> xr.Dataset:
    def labelled(name: str, dims: tuple[str, ...], values: list[Array]) -> xr.Variable:
        long_name = cells[0].stock_label if name == "sb_sbmsy" else ANNUAL[name].long_name
        return xr.Variable(
            dims, np.array(values), {"long_name": long_name, "units": ANNUAL[name].units}
        )

    if len({(cell.basis, cell.stock_label) for cell in cells}) > 1:
        raise InputError(
            "the grid's cells mix production and age-structured estimators, which cannot be pooled"
        )
    shared = min(cell.past["catch"].shape[1] for cell in cells)
    future = {
        name: labelled(
            name, ("cell", "strategy", "draw", "year"), [cell.future[name] for cell in cells]
        )
        for name in cells[0].future
    }
    past = {
        f"history_{name}": labelled(
            name, ("cell", "draw", "history_year"), [cell.past[name][:, -shared:] for cell in cells]
        )
        for name in cells[0].past
    }
    names = coordinates["cell"].values
    problem = "; ".join(
        (f"{names[c.position]}: " if len(cells) > 1 else "") + c.problem for c in cells if c.problem
    )
    coordinates = coordinates | {"history_year": last + 1 + np.arange(-shared, 0)}
    return xr.Dataset(
        future | past, coordinates, {"converged": int(not problem), "problem": problem}
    )
