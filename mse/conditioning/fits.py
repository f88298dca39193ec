"""One fit of an operating model to the real indices, and which of its histories can be used."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimators.aspm.depletion_range import sample_in_range
from estimators.aspm.posterior import DEVIATION_SCORES, INITIAL_SCORE, AspmPosterior, limits_reached
from estimators.aspm.sampling import sample
from estimators.protocol import Convergence, FitOptions, rival_probability
from estimators.sampling import convergence
from estimators.sampling.walls import Walls
from estimators.spm.estimator import fit_spm
from operating_models.age_structured.history import AgeHistory
from operating_models.common.settings import Array
from operating_models.dynamics.history import History
from operating_models.dynamics.trajectory import SB, F
from operating_models.fishery.observations import Observations
from operating_models.truth.settings import AgeStructured, SurplusProduction

# By name: the unknowns (draw,) of a `History`, and its `deviations` (draw, year).
Draws = dict[str, Array]
NEARLY_ALL = 0.9  # Chains that keep this share of their draws keep as much of their ESS.


class FinalStates(NamedTuple):
    """How each of some histories stands in the last catch year. Each array is (draw,)."""

    feasible: Array  # Whether it took every catch.
    usable: Array  # Whether it also ends within the depletion range.
    depletion: Array  # SB/SB0
    f: Array


def final_states(
    history: History, draws: Draws, depletion_range: list[float] | None
) -> FinalStates:
    """Replay the draws with the operating model's own dynamics."""
    replay = history.replay(draws, np.pad(draws["deviations"], ((0, 0), (0, 1))), fleet_years=0)
    feasible, last = replay.infeasibility == 0, replay.path.annual[:, -1]
    unfished = (
        draws["r0"] * history.stock.unfished_spawning
        if isinstance(history, AgeHistory)
        else draws["K"]
    )
    depletion = last[:, SB] / unfished
    low, high = depletion_range or (-np.inf, np.inf)
    usable = feasible & (depletion >= low) & (depletion <= high)
    return FinalStates(feasible, usable, depletion, last[:, F].copy())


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
        if share in (0, 1) or (self.by_chain is not None and share >= NEARLY_ALL):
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
            return self._fit_aspm(self.settings, options, walls)
        return self._fit_spm(self.settings, options, walls)

    def _fit_aspm(
        self, settings: AgeStructured, options: FitOptions, walls: Walls | None
    ) -> ConditioningFit:
        assert isinstance(self.history, AgeHistory)
        estimated = self.deviations is None and settings.recruitment.sd > 0
        posterior = AspmPosterior(settings, self.history, self.data, estimated, self.deviations)
        if walls:
            drawn, walls = sample_in_range(posterior, walls, options)
        else:
            drawn = sample(posterior, options)
        # Chains are kept whole, so that their ESS can be found once some draws are dropped.
        histories, chains = drawn.histories, drawn.chains
        rows = np.arange(len(histories.scores)) if chains else drawn.chosen
        draws = {
            "r0": histories.replay.population.r0[rows],
            "initial": settings.initial_fishing(histories.scores[rows, INITIAL_SCORE]),
            "deviations": histories.deviations[rows % len(histories.deviations), :-1],
        }
        ends = final_states(self.history, draws, settings.depletion)
        r0, initial = draws["r0"][ends.usable], draws["initial"][ends.usable]
        return ConditioningFit(
            draws=draws,
            ends=ends,
            convergence=drawn.convergence,
            walls=walls,
            proposed=drawn.proposed,
            rejected=0 if chains else drawn.rejected,
            squared_errors=(histories.scores[rows, DEVIATION_SCORES] ** 2).sum(axis=1),
            by_chain=rows.reshape(-1, chains).T if chains else None,
            limits_reached=len(limits_reached(settings, r0, initial)) if len(r0) else 0,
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
