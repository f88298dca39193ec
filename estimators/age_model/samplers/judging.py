"""Whether the chains of an age-structured model have converged, and the draws that they keep."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from estimators.age_model.kernels.arrays import LANES
from estimators.age_model.posterior import AgePosterior
from estimators.age_model.samplers.draws import AgeDraws
from estimators.age_model.samplers.spine import Spine
from estimators.protocol import Convergence, FitOptions
from estimators.sampling import convergence
from operating_models.common.settings import Array
from operating_models.dynamics.trajectory import F

MOST_KEPT = 3  # For each effective draw aimed at. Longer chains are thinned.
SUSPECTS = 3  # So many of the unknowns that seem to mix worst are checked in full.


class Screened(NamedTuple):
    """Chains whose unknowns have been checked, which needs no replay of their histories.

    R-hat is that of the whole chains. Once thinned they are so short that the worst of many
    unknowns would exceed 1.01 by chance, however long they ran. The ESS is that of the kept draws.
    """

    kept: Array  # (unknown, chain, draw)
    suspects: list[int]  # R0, and the unknowns that mix worst.
    convergence: Convergence

    @classmethod
    def of(cls, spine: Spine, options: FitOptions, positions: Array, diverged: Array) -> Self:
        """From the sampler's positions (draw, block, unknown, lane)."""
        length, _, size, _ = positions.shape
        points = spine.points(positions[:, 0].transpose(2, 0, 1).reshape(-1, size))
        whole = points.T.reshape(size, LANES, length)
        count = min(length, MOST_KEPT * max(options.ess, convergence.LEAST_ESS) // LANES)
        kept, suspects = whole[..., np.arange(count) * length // count], _suspects(whole)
        state = convergence.check(whole[suspects], diverged, options.max_rhat)
        if count < length and state.ess:
            ess = np.nanmin(convergence.ess_and_rhat(kept[suspects]).ess, initial=state.ess)
            state = convergence.verdict(float(ess), state.rhat, state.divergent, options.max_rhat)
        return cls(kept, suspects, state)

    def judged(self, posterior: AgePosterior, options: FitOptions) -> AgeDraws:
        """The draws, and whether status and fishing have converged too."""
        points, state = self.kept.reshape(len(self.kept), -1).T.copy(), self.convergence
        histories = posterior.histories(points, rough=True)
        ends = np.reshape([histories.log_depletion, histories.annual[:, -1, F]], (2, LANES, -1))
        if state.ess:  # Or else the chains did not move.
            mixing = convergence.ess_and_rhat(ends)
            # Draws that alternate about the mean have a larger ESS for it, but for nothing else.
            ess = float(np.nanmin([*mixing.ess, state.ess, len(points)]))
            rhat = float(np.nanmax([*mixing.rhat, state.rhat]))
            state = convergence.verdict(ess, rhat, state.divergent, options.max_rhat)
        # The density only penalises a catch that is not taken, so such draws do not count.
        feasible = histories.infeasibility == 0
        if state.converged and not feasible.all():
            ess = state.ess * feasible.mean()
            if 0 < feasible.mean() < convergence.NEARLY_ALL:
                watched = np.concatenate([ends, self.kept[self.suspects]])
                ess = min(state.ess, convergence.kept_ess(watched, feasible.reshape(LANES, -1)))
            problem = f"the effective number of draws that can take the catch is only {ess:.0f}"
            problem = problem if ess < convergence.LEAST_ESS else ""
            state = replace(state, ess=max(ess, 1e-3), problem=problem)
        chosen = np.flatnonzero(feasible)
        return AgeDraws(points, histories, chosen, state, len(points), chains=LANES)


def judge(
    posterior: AgePosterior, spine: Spine, options: FitOptions, positions: Array, diverged: Array
) -> AgeDraws | Screened:
    """The draws so far, unless their unknowns already show that they are too few."""
    screened = Screened.of(spine, options, positions, diverged)
    is_enough = screened.convergence.converged and screened.convergence.ess >= options.ess
    return screened.judged(posterior, options) if is_enough else screened


def _suspects(draws: Array) -> list[int]:
    """The first of draws (unknown, chain, draw), and those whose quarter-chains differ most."""
    order = draws[..., : draws.shape[2] // 4 * 4].reshape(len(draws), -1).argsort(axis=1)
    scores, suspects = np.empty(order.shape), {0}
    np.put_along_axis(scores, order, np.arange(order.shape[1]) / order.shape[1] - 0.5, axis=1)
    for values in (scores, np.abs(scores)):  # In level, and in spread.
        spread = values.reshape(len(draws), 4 * LANES, -1).mean(axis=2).var(axis=1)
        suspects.update(np.argsort(-spread)[:SUSPECTS].tolist())
    return sorted(suspects)
