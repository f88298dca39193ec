"""The closed loop: a procedure manages a replicate, cycle by cycle."""

from functools import partial

import numpy as np

from estimators.protocol import Estimator
from mse.management.assessment import Assessment, Assessor, reads_lengths
from mse.management.judging import judge, mix_error
from mse.management.procedure import Decision, ManagementState, Procedure
from mse.management.records import JudgedAssessment, ManagedRun, ReplicateSummary, TrueYears
from operating_models.common.settings import Array
from operating_models.dynamics.population import Basis
from operating_models.fishery.implementation import ExactEffort
from operating_models.truth.managed_stock import ManagedStock
from operating_models.truth.replicate import Replicate


def manage(
    replicate: Replicate, procedure: Procedure, assessor: Assessor, basis: Basis
) -> ManagedRun:
    """In each cycle, the procedure sees the data and advises, and the fleets fish on its advice."""
    stock, model = ManagedStock(replicate), replicate.model
    stock.fish_interim()
    future, data = model.managed, stock.observations(lengths=False)
    first_year, past_years = int(future[0]), len(data.years)
    first_data_end = procedure.last_seen(model.history.years, first_year)
    management = ManagementState(
        first_year=first_year,
        initial_tac=procedure.starting_tac(data, first_year),
        observe=partial(stock.observations, lengths=procedure.reads_lengths),
        assessor=assessor,
        truth=stock.truth,
        require_suitable=stock.require_suitable,
        fleets=model.history.fleets,
        outside=model.implementation.outside,
        first_data_end=first_data_end,
    )
    if model.interim:
        interim = slice(-model.interim_years, None)
        management.catches = dict(zip(data.years[interim], data.total_catch[interim], strict=True))
        management.data_ends = {} if model.interim.observed else {first_year: first_data_end}
    decisions: list[Decision] = []
    for year in range(first_year, first_year + len(future), procedure.interval):
        decisions.append(procedure.decide(year, management))
        stock.advance(decisions[-1].advice, procedure.interval, decisions[-1].measures)

    annual, references = np.concatenate(stock.annual), stock.references(future)
    assessed = decisions if any(decision.assessment for decision in decisions) else []
    moved = references.sbmsy / replicate.true_references.points(future).sbmsy
    return ManagedRun(
        procedure=procedure,
        stock=stock,
        initial_tac=management.initial_tac,
        decisions=decisions,
        truth=TrueYears(annual[past_years:], references),
        data=stock.observations(lengths=False),
        mix_error=mix_error(stock, basis),
        sbmsy_moved=float(moved.sum() / len(moved)),
        assessments=[
            judge(decision.assessment or Assessment(), stock, annual, basis, references)
            for decision in assessed
        ],
    )


def assess_unmanaged(
    replicate: Replicate,
    estimator: Estimator,
    assessor: Assessor,
    basis: Basis,
    effort: float,
    years: int,
) -> JudgedAssessment:
    """Fish on at a fixed effort with no feedback, then assess once."""
    stock = ManagedStock(replicate)
    if years:
        stock.advance(ExactEffort(effort), years)
    data = stock.observations(lengths=reads_lengths(estimator))
    assessment = assessor.assess(estimator, data, shared=False)
    return judge(assessment, stock, np.concatenate(stock.annual), basis)


def summarise_replicate(replicate: Replicate, draw: dict[str, Array]) -> ReplicateSummary:
    """Work out, once for all procedures, what none of them can change."""
    years, observation_model = replicate.model.history.years, replicate.model.observation_model
    past = TrueYears(replicate.past.annual[0], replicate.true_references.points(years))
    unfished = replicate.population.dynamic_unfished(replicate.environment)[0]
    catchability = np.exp(replicate.calibration.log_q + observation_model.drift[: len(years)])
    abundance = np.maximum(replicate.past.abundance[0], 1e-30) ** observation_model.power
    interim = ManagedStock(replicate) if replicate.model.interim else None
    if interim:
        interim.fish_interim()
    return ReplicateSummary(
        replicate=replicate,
        draw=draw,
        past=past,
        fitted_index=catchability * abundance,
        past_unfished=unfished[: len(years)],
        future_unfished=unfished[len(years) + replicate.model.interim_years : -1],
        interim=interim,
    )
