"""Setting what was estimated or assumed beside the truth, which only a simulation knows."""

import numpy as np

from estimators.protocol import LAST_CATCH_YEAR, last_fishing_ratio, rival_probability
from mse.management.assessment import Assessment
from mse.management.records import JudgedAssessment, MixError
from mse.results.kobe import quadrant
from mse.results.variables import QUANTITIES
from operating_models.common.quantiles import quantiles
from operating_models.common.settings import Array
from operating_models.dynamics import trajectory
from operating_models.dynamics.population import Basis, ReferencePoints
from operating_models.truth.managed_stock import ManagedStock


def judge(
    assessment: Assessment,
    stock: ManagedStock,
    annual: Array,
    basis: Basis,
    managed: ReferencePoints | None = None,
) -> JudgedAssessment:
    """Compare an estimate of its last data year with the truth in that year.

    `annual` (year, column) is the stock's whole trajectory, from the first year of history.
    `managed` has the reference points of the managed years, if they are already known.
    """
    estimate, unknown = assessment.estimate, np.full(len(QUANTITIES), np.nan)
    if estimate is None:
        return JudgedAssessment(assessment, unknown, unknown, unknown, unknown)
    year = int(estimate.data.years[-1])
    row, elapsed = annual[[year - stock.model.years[0]]], year - int(stock.model.managed[0])
    if managed is None or elapsed < 0:
        references = stock.references(np.array([year]))
    else:  # They have a value for each year, or one for all.
        references = ReferencePoints(*(own[elapsed % len(own), None] for own in managed))
    stock_ratio = references.stock_ratio(row)
    estimated_basis = basis if basis in estimate.bases else "F"  # Errors compare like with like.
    truth = [
        stock_ratio[0, 0],
        references.fishing_ratio(row, estimated_basis)[0, 0],
        references.msy[0],
        row[0, trajectory.BIOMASS],
    ]
    draws = [
        estimate.stock_ratio[:, LAST_CATCH_YEAR],
        last_fishing_ratio(estimate, estimated_basis),
        estimate.msy,
        estimate.biomass[:, LAST_CATCH_YEAR],
    ]
    lower, median, upper = quantiles(np.array(draws), [0.025, 0.5, 0.975])
    if len(estimate.msy) == 1:  # A point estimate claims no interval.
        lower = upper = unknown
    return JudgedAssessment(
        assessment,
        lower,
        median,
        upper,
        np.array(truth),
        true_quadrant=quadrant(stock_ratio, references.fishing_ratio(row, basis))[0, 0],
        rival_probability=rival_probability(estimate),
        limits_reached=len(estimate.limits_reached()),
    )


def mix_error(stock: ManagedStock, basis: Basis) -> MixError:
    """How far fixed reference points are from those of the mean fleet mix under management."""
    true_references, last_year = stock.replicate.true_references, stock.model.future[-1:]
    if stock.follows_mix or not stock.mix_varies:
        return MixError()
    fixed = true_references.points(last_year)
    actual = true_references.points(last_year, stock.mean_mix())
    fishing = fixed.fishing_at_msy(basis) / actual.fishing_at_msy(basis)
    return MixError(fishing[0], fixed.sbmsy[0] / actual.sbmsy[0])
