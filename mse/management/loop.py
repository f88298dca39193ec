"""The one loop: a procedure manages a replicate, cycle by cycle, and everything is recorded."""

from typing import Any

import numpy as np

from estimators.protocol import Estimator, rival_probability
from mse.management.assessment import Assessment, Assessor
from mse.management.procedure import Decision, ManagementState, Procedure
from mse.management.rules import RetentionBan
from mse.results.kobe import quadrant
from mse.results.variables import HISTORY, QUANTITIES
from operating_models.common.settings import Array
from operating_models.dynamics import trajectory as column
from operating_models.dynamics.population import Basis, ReferencePoints
from operating_models.fishery.implementation import ExactEffort
from operating_models.truth.managed_stock import ManagedStock
from operating_models.truth.replicate import Replicate

Record = dict[str, Any]


def manage(replicate: Replicate, procedure: Procedure, assessor: Assessor, basis: Basis) -> Record:
    """Run the closed loop, and return the variables of `results.variables` that it yields."""
    fishery, future = ManagedStock(replicate), replicate.model.future
    first, past = int(future[0]), len(replicate.model.history.years)
    management = ManagementState(
        first_year=first,
        initial_tac=procedure.starting_tac(fishery.observations(), first),
        observe=fishery.observations,
        assessor=assessor,
        truth=fishery.truth,
    )
    decisions: list[Decision] = []
    for year in range(first, first + len(future), procedure.interval):
        decisions.append(procedure.decide(year, management))
        fishery.advance(decisions[-1].advice, procedure.interval)

    annual, seen = np.concatenate(fishery.annual), fishery.observations()
    points = fishery.references(future)
    record = outcomes(points, annual[past:]) | _mix_errors(fishery, basis)
    tacs = [decision.tac for decision in decisions]
    record |= {
        "tac": np.repeat(tacs, procedure.interval)[: len(future)],
        "initial_tac": management.initial_tac,
        "reported_catch": seen.total_catch[past:],
        "observed_index": seen.indices[past:],
        "recommended_tac": [decision.recommended for decision in decisions],
        "fallback_reason": [decision.fallback for decision in decisions],
        "failure_place": [decision.blame.place for decision in decisions],
        "traceback": next(filter(None, (decision.blame.traceback for decision in decisions)), ""),
        "sbmsy_moved": np.mean(points.sbmsy / replicate.true_references.points(future).sbmsy),
        "needed_truth": fishery.needed_truth,
        # That a built-in ban does so is known, and said, before the run.
        "bypassed_settings": fishery.bypassed_settings
        and not isinstance(procedure.rule, RetentionBan),
        "spared_discards": fishery.spared_discards,
    }
    if any(decision.assessment for decision in decisions):
        cycles = [_judge(d.assessment or Assessment(), fishery, annual, basis) for d in decisions]
        record |= {name: [cycle[name] for cycle in cycles] for name in cycles[0]}
    return record


def assess_unmanaged(
    replicate: Replicate,
    estimator: Estimator,
    assessor: Assessor,
    basis: Basis,
    effort: float,
    years: int,
) -> Record:
    """Fish on at a fixed effort with no feedback, then assess once."""
    fishery = ManagedStock(replicate)
    if years:
        fishery.advance(ExactEffort(effort), years)
    assessment = assessor.assess(estimator, fishery.observations(), shared=False)
    record = _judge(assessment, fishery, np.concatenate(fishery.annual), basis)
    return {name: [value] for name, value in record.items()} | {
        "fallback_reason": [assessment.failure],
        "failure_place": [assessment.blame.place],
        "traceback": assessment.blame.traceback,
    }


def _mix_errors(fishery: ManagedStock, basis: Basis) -> Record:
    """Fixed reference points over those of the mean mix of fleets that the procedure produced."""
    replicate, errors = fishery.replicate, (1.0, 1.0)
    if replicate.true_references.depend_on_mix and not replicate.follows_mix:
        last, true_references = fishery.model.future[-1:], replicate.true_references
        fixed, own = true_references.points(last), true_references.points(last, fishery.mean_mix())
        fishing = fixed.fishing_at_msy(basis) / own.fishing_at_msy(basis)
        errors = fishing[0], fixed.sbmsy[0] / own.sbmsy[0]
    return dict(zip(("mix_error_fishing", "mix_error_sbmsy"), errors, strict=True))


def outcomes(points: ReferencePoints, annual: Array) -> Record:
    """The truth in some years, against the reference points of each year."""
    by_year = annual[:, None]  # The points have a draw for each year.
    return {
        "sb_sbmsy": points.stock_ratio(by_year)[:, 0],
        "f_fmsy": points.fishing_ratio(by_year, "F")[:, 0],
        "h_hmsy": points.fishing_ratio(by_year, "H")[:, 0],
        "intensity_ratio": points.fishing_ratio(by_year, "1-SPR")[:, 0],
        "sb": annual[:, column.SB],
        "biomass": annual[:, column.BIOMASS],
        "catch": annual[:, column.DEAD],
        "landings": annual[:, column.LANDED],
        "dead_discards": annual[:, column.DEAD] - annual[:, column.LANDED],
        "shortfall": annual[:, column.SHORTFALL],
    }


def describe_replicate(replicate: Replicate) -> Record:
    """What all procedures share: the past, the reference points, and the unfished future."""
    history, observation_model = replicate.model.history, replicate.model.observation_model
    past, points = len(history.years), replicate.initial_references
    then = outcomes(replicate.true_references.points(history.years), replicate.past.annual[0])
    unfished = replicate.population.dynamic_unfished((replicate.deviations, replicate.scaling))[0]
    abundance = np.maximum(replicate.past.abundance[0], 1e-30) ** observation_model.power
    return {f"history_{name}": then[name] for name in HISTORY} | {
        "history_index": replicate.indices,
        "history_fitted_index": np.exp(replicate.calibration[0] + observation_model.drift[:past])
        * abundance,
        "history_dynamic_sb0": unfished[:past],
        "dynamic_sb0": unfished[past:-1],
        "initial_f": replicate.initial_f[0],
        "weighing_error": replicate.weighing_error,
        "regime_is_fatal": replicate.true_references.regime_is_fatal,
        **{
            name: getattr(points, name)[0]
            for name in ("msy", "sbmsy", "sb0", "fmsy", "hmsy", "spr_msy", "flim", "fcrash")
        },
    }


def _judge(assessment: Assessment, fishery: ManagedStock, annual: Array, basis: Basis) -> Record:
    """An estimate of its last data year, beside the truth in that year."""
    state, estimate = assessment.convergence, assessment.estimate
    bounds, truth = np.full((3, len(QUANTITIES)), np.nan), np.full(len(QUANTITIES), np.nan)
    true_quadrant = rivals = limits = np.nan
    if estimate is not None:
        year = int(estimate.data.years[-1])
        row = annual[[year - fishery.model.years[0]]]
        points = fishery.references(np.array([year]))
        stock = points.stock_ratio(row)
        true_quadrant = quadrant(stock, points.fishing_ratio(row, basis))[0, 0]
        own = basis if basis in estimate.bases else "F"  # Errors must compare like with like.
        truth[:] = (
            stock[0, 0],
            points.fishing_ratio(row, own)[0, 0],
            points.msy[0],
            row[0, column.BIOMASS],
        )
        fishing = estimate.fishing_ratio(own)
        draws = [estimate.stock_ratio[:, -2], fishing[:, -1], estimate.msy, estimate.biomass[:, -2]]
        bounds = np.quantile(draws, [0.025, 0.5, 0.975], axis=1)
        rivals, limits = rival_probability(estimate), len(estimate.limits_reached())
        if len(estimate.msy) == 1:  # A point estimate claims no interval.
            bounds[[0, 2]] = np.nan
    return {
        "estimate": bounds[1],
        "estimate_lower": bounds[0],
        "estimate_upper": bounds[2],
        "truth": truth,
        "true_quadrant": true_quadrant,
        "ess": state.ess,
        "rhat": state.rhat,
        "divergent": state.divergent,
        "rival_probability": rivals,
        "limits_reached": limits,
        "retried": assessment.retried,
    }
