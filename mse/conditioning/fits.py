"""One fit of an operating model to the real data, and which of its histories can be used."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from estimators.age_model.modes.francis import reweighted, weighted_sources
from estimators.age_model.modes.peaks import find_mode
from estimators.age_model.posterior import AgePosterior
from estimators.age_model.samplers.sampling import sample
from estimators.age_model.scale.fitted import limits_pressed, scaled_posterior
from estimators.age_model.settings import AgeFitSettings
from estimators.protocol import Convergence, FitOptions, rival_probability
from estimators.sampling import convergence
from estimators.sampling.walls import Walls
from estimators.spm.estimator import fit_spm
from operating_models.age_structured.history import AgeHistory
from operating_models.age_structured.length_errors import LengthErrors
from operating_models.common.errors import warn
from operating_models.common.settings import Array
from operating_models.common.variation import dotted
from operating_models.dynamics.history import History
from operating_models.dynamics.trajectory import SB, F
from operating_models.fishery.observations import Observations
from operating_models.truth.settings import AgeStructured, SurplusProduction

# By name: the unknowns (draw,) of a `History`, its `deviations` (draw, year), and any
# `values` (draw, prior) of the biology and the gear.
Draws = dict[str, Array]


class FinalStates(NamedTuple):
    """How each of some histories stands in the last catch year. Each array is (draw,)."""

    feasible: Array  # Whether it took every catch.
    usable: Array  # Whether it also ends within the depletion range.
    depletion: Array  # SB/SB0
    f: Array

    @classmethod
    def of(
        cls, feasible: Array, depletion: Array, annual: Array, allowed: list[float] | None
    ) -> "FinalStates":
        """Judge histories (draw, year, column) against a range of depletion, if there is one."""
        low, high = allowed or (-np.inf, np.inf)
        usable = feasible & (depletion >= low) & (depletion <= high)
        return cls(feasible, usable, depletion, annual[:, -1, F].copy())


def final_states(
    history: History, draws: Draws, depletion_range: list[float] | None
) -> FinalStates:
    """Replay the draws with the operating model's own dynamics."""
    replay = history.replay(draws, np.pad(draws["deviations"], ((0, 0), (0, 1))), fleet_years=0)
    feasible, annual = replay.infeasibility == 0, replay.path.annual
    return FinalStates.of(
        feasible, final_depletion(history, draws, annual), annual, depletion_range
    )


def final_depletion(history: History, draws: Draws, annual: Array) -> Array:
    """SB/SB0 in the last of the years (draw, year, column), with SB0 at the base M."""
    unfished = (
        draws["r0"] * history.stock.unfished_spawning
        if isinstance(history, AgeHistory)
        else draws["K"]
    )
    return np.asarray(annual[:, -1, SB] / unfished)


def fit_settings(settings: AgeStructured, data: Observations) -> AgeFitSettings:
    """An operating model as the integrated model that is fitted to these data."""
    errors = settings.length_errors if data.lengths else LengthErrors()
    return AgeFitSettings.like(settings, length_errors=errors)


@dataclass(frozen=True, kw_only=True, eq=False)
class ConditioningFit:
    """Equally likely draws, of which only the usable ones go into the pool."""

    draws: Draws
    ends: FinalStates
    convergence: Convergence  # Of all the draws.
    walls: Walls | None
    proposed: int
    rejected: int  # Before the draws were made.
    squared_errors: Array  # Each draw's sum of squared standard scores of its yearly errors.
    by_chain: Array | None = None  # The rows (chain, draw), if chains made them.
    joins_modes: bool = False  # Whether the draws of several modes were weighted and joined.
    rival_probability: float = 0.0  # See `estimators.protocol.rival_probability`.
    limits_reached: int = 0  # How many limits of priors hold the usable draws back.

    def usable_ess(self) -> float:
        """The effective number of usable histories."""
        usable, whole = self.ends.usable, self.convergence.ess
        share = float(usable.mean())
        if share in (0, 1) or (self.by_chain is not None and share >= convergence.NEARLY_ALL):
            return whole * share
        rows = np.column_stack(list(self.draws.values()))[usable]
        copies = np.unique(rows, axis=0, return_counts=True)[1]
        distinct = float(copies.sum() ** 2 / (copies @ copies))
        if self.by_chain is None:
            return min(distinct, whole * share)
        parameters = [values for values in self.draws.values() if values.ndim == 1]
        watched = np.array([*parameters[:2], self.ends.depletion, self.ends.f])
        own = convergence.kept_ess(watched[:, self.by_chain], usable[self.by_chain])
        # The error in the modes' weights does not show in the chains that join them.
        return min(distinct, own, whole * share if self.joins_modes else np.inf)


@dataclass(frozen=True, eq=False)
class HistoryFitter:
    """An operating model's assumptions, and the data that they are fitted to."""

    settings: AgeStructured | SurplusProduction
    history: History
    data: Observations
    deviations: Array | None  # Given, and so not drawn.

    def fit(
        self, ess: int, rng: np.random.Generator, walls: Walls | None = None
    ) -> ConditioningFit:
        """Sample the posterior, with depletion held between walls if there are any."""
        options = FitOptions(rng=rng, ess=ess, max_rhat=1.05)
        if isinstance(self.settings, AgeStructured):
            return self._fit_age_model(self.settings, options, walls)
        return self._fit_spm(self.settings, options, walls)

    def unweighted(self) -> AgePosterior:
        """The posterior of an age-structured model, before any Francis weighting."""
        assert isinstance(self.settings, AgeStructured) and isinstance(self.history, AgeHistory)
        build = partial(
            AgePosterior, data=self.data, history=self.history, fixed_deviations=self.deviations
        )
        return scaled_posterior(fit_settings(self.settings, self.data), build)

    @cached_property
    def posterior(self) -> AgePosterior:
        """The same, with any Francis weights as they are at its mode."""
        if not weighted_sources(posterior := self.unweighted()):
            return posterior
        weighted = reweighted(posterior, find_mode(posterior, np.random.default_rng(0)))
        for caution in weighted.cautions:
            warn(f"operating_model.length_errors: {caution}")
        return weighted.posterior

    def _fit_age_model(
        self, settings: AgeStructured, options: FitOptions, walls: Walls | None
    ) -> ConditioningFit:
        posterior = self.posterior
        drawn = sample(posterior, options, walls)
        if not drawn.convergence.converged:
            drawn = sample(posterior, replace(options, retry=True), walls)
        # Chains are kept whole, so that their ESS can be found once some draws are dropped.
        rows = np.arange(len(drawn.points)) if drawn.chains else drawn.chosen
        points, histories = drawn.points[rows], drawn.histories.select(rows)
        values = dict(zip(posterior.names, posterior.values(points).T, strict=True))
        scores, each = points[:, posterior.deviation_columns], np.ones(len(rows))
        deviations = (
            np.zeros(len(self.history.years)) if self.deviations is None else self.deviations
        )
        initial = "initial_catch" if settings.initial_catch else "initial_f"
        draws = {
            "r0": each * values.get("r0", posterior.settings.r0 or np.nan),
            "initial": each * values.get(initial, getattr(settings, initial) or 0.0),
            "deviations": settings.recruitment.deviations(scores)
            if scores.size
            else np.outer(each, deviations),
        }
        if settings.priors:  # The replay of each is checked when a replicate takes it.
            draws["values"] = np.transpose([values[dotted(place)] for place in settings.priors])
            feasible, depletion = histories.infeasibility == 0, np.exp(histories.log_depletion)
            ends = FinalStates.of(feasible, depletion, histories.annual, settings.depletion)
        else:
            ends = final_states(self.history, draws, settings.depletion)
        limits = limits_pressed(posterior, points[ends.usable]) if ends.usable.any() else []
        return ConditioningFit(
            draws=draws,
            ends=ends,
            convergence=drawn.convergence,
            walls=walls,
            proposed=drawn.proposed,
            rejected=drawn.rejected,
            squared_errors=(scores**2).sum(axis=1),
            by_chain=rows.reshape(drawn.chains, -1) if drawn.chains else None,
            limits_reached=len(limits),
        )

    def _fit_spm(
        self, settings: SurplusProduction, options: FitOptions, walls: Walls | None
    ) -> ConditioningFit:
        fit = fit_spm(settings, self.data, options, walls)
        draws = fit.parameters | {"deviations": fit.sample.process_errors[:, :-1]}
        ends = final_states(self.history, draws, settings.depletion)
        usable = fit.select(ends.usable) if ends.usable.any() else fit
        sd = np.where(draws["process_sd"] > 0, draws["process_sd"], np.inf)
        return ConditioningFit(
            draws=draws,
            ends=ends,
            convergence=fit.convergence,
            walls=walls,
            proposed=len(fit.msy),
            rejected=0,
            squared_errors=(draws["deviations"] ** 2).sum(axis=1) / sd**2,
            by_chain=np.arange(len(fit.msy)).reshape(fit.chains, -1),
            joins_modes=fit.sample.mode is not None,
            rival_probability=rival_probability(usable),
            limits_reached=len(usable.limits_reached()),
        )
