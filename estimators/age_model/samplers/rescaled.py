"""Draws under a prior on MSY, unfished biomass or status, by weighting draws under another.

With x = log R0, u for the other unknowns and g(x, u) for the log of the stated quantity, the prior
is p(g) dg/dx p(u). The samplers run under a proposal that the kernels can state: a normal on x and,
where status matters, a normal penalty on log depletion. Each draw is weighted by the ratio of the
two. A first run shows how to move the proposal, and runs are added until the weighted draws have
the ESS that was asked for.

A fixed quantity leaves R0 no freedom. Each draw is then moved along x to the R0 that gives the
value, and weighted by the change in its likelihood.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimators.age_model.posterior import AgePosterior
from estimators.age_model.samplers.draws import AgeDraws
from estimators.age_model.scale.fitted import (
    NARROWEST,
    FittedPasts,
    StandIn,
    at_log_r0,
    centre_and_spread,
    log_r0_of,
)
from estimators.protocol import Convergence, FitError, FitOptions
from estimators.sampling.convergence import LEAST_ESS
from estimators.sampling.walls import Walls
from operating_models.age_structured.settings import STATUS_KEYS
from operating_models.common.priors import Distribution, quantile, support
from operating_models.common.settings import Array

WIDER = 1.2  # A proposal's SD over its target's, which keeps the weights of the tails small.
GOOD_SHARE = 0.4  # With this many effective draws for each one made, a proposal is kept.
MOST_TRIALS = 6
FEWEST_TO_MATCH = 15  # Effective draws, to give a mean and an SD.
TIGHTEST, LOOSEST = 0.015, 3.0  # SDs of the penalty on log depletion.
LONGEST_RUN, MOST_RUNS = 2500, 12  # In effective draws before weighting, and further runs.
MARGIN = 1.35  # On the ESS aimed at, for what resampling loses.
ROWS_PER_DRAW = 4
CEILINGS = 2000  # Draws from the priors, for the share that can reach each status.

Sampler = Callable[[AgePosterior, FitOptions], AgeDraws]


class Normal(NamedTuple):
    """A factor of a proposal."""

    mean: float
    sd: float

    def log_density(self, values: Array) -> Array:
        """Less a constant."""
        return -0.5 * ((values - self.mean) / self.sd) ** 2

    def moved(self, drawn: "Normal", wanted: "Normal", least: float, most: float) -> "Normal":
        """The factor that would turn the draws into those wanted, if both were normal."""
        change = wanted.sd**-2 - drawn.sd**-2
        precision = float(np.clip(self.sd**-2 + change, most**-2, least**-2))
        total = max(drawn.sd**-2 + precision - self.sd**-2, 0.1 * drawn.sd**-2)
        pull = self.mean / self.sd**2 + wanted.mean * total - drawn.mean / drawn.sd**2
        return Normal(pull / precision, precision**-0.5)


class Proposal(NamedTuple):
    """What the samplers take in place of the stated prior."""

    log_r0: Normal
    log_depletion: Normal | None

    def applied(self, posterior: AgePosterior) -> AgePosterior:
        """The posterior under it."""
        own = posterior.with_r0(StandIn(median=math.exp(self.log_r0.mean), sd_log=self.log_r0.sd))
        if (tilt := self.log_depletion) is None:
            return own
        return own.with_walls(Walls(tilt.mean, tilt.mean, tilt.sd))

    def log_density(self, log_r0: Array, log_depletion: Array) -> Array:
        """Less a constant."""
        tilt = self.log_depletion.log_density(log_depletion) if self.log_depletion else 0.0
        return self.log_r0.log_density(log_r0) + tilt


class Run(NamedTuple):
    """The distinct draws of one run of a sampler. Each array is (draw,), but for the points."""

    points: Array  # (draw, unknown) of the posterior that was given
    copies: Array
    log_weight: Array  # Of one copy.
    miss: Array  # How far, in logs, the quantity or depletion is above the allowed, or below.
    drawn: Array  # Log depletion if the proposal has a penalty on it, and otherwise log R0.
    kept: Array  # The same, after any move to a fixed value.
    convergence: Convergence
    proposed: int
    rejected: int


def _weights(runs: list[Run]) -> Array:
    """Of all the copies of each draw. They add up to 1, unless all are 0."""
    logs = np.concatenate([run.log_weight + np.log(run.copies) for run in runs])
    if not np.isfinite(logs).any():
        return np.zeros(len(logs))
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())


def _share(runs: list[Run]) -> float:
    """Kish's effective draws for each one that was made."""
    weights, copies = _weights(runs), np.concatenate([run.copies for run in runs])
    return float(1 / (copies.sum() * (weights**2 / copies).sum())) if weights.any() else 0.0


def _ess(runs: list[Run]) -> float:
    """What weighting leaves of the samplers' own ESS."""
    sizes = np.array([run.copies.sum() for run in runs])
    own = 1 / ((sizes / sizes.sum()) ** 2 / [run.convergence.ess for run in runs]).sum()
    return float(_share(runs) * min(own, sizes.sum()))


def _moments(values: Array, weights: Array) -> Normal:
    values, weights = values[weights > 0], weights[weights > 0]
    mean = np.average(values, weights=weights)
    sd = np.sqrt(np.average((values - mean) ** 2, weights=weights))
    return Normal(float(mean), max(float(sd), 1e-6))


@dataclass(frozen=True, eq=False)
class _Target:
    """The posterior under the stated prior, cut off at any walls."""

    posterior: AgePosterior
    walls: Walls | None
    sampler: Sampler

    @property
    def prior(self) -> float | Distribution:
        return self.posterior.settings.scale

    @property
    def is_status(self) -> bool:
        return self.posterior.settings.scale_key in STATUS_KEYS

    @cached_property
    def _prior_pasts(self) -> FittedPasts:
        return FittedPasts.from_priors(self.posterior, CEILINGS)

    def first_proposal(self) -> Proposal:
        stand_in = self.posterior.settings.r0
        assert isinstance(stand_in, StandIn)
        mean, sd = stand_in.coefficients
        log_r0 = Normal(mean, sd * (WIDER if isinstance(self.prior, Distribution) else 2.0))
        if self.is_status:
            pasts, levels = FittedPasts.from_priors(self.posterior, 64), (np.arange(64) + 0.5) / 64
            solved = pasts.solve(np.log(quantile(self.prior, levels)))
            if not solved.found.any():
                raise self.nothing_found()
            points = at_log_r0(self.posterior, pasts.points, solved.log_r0)[solved.found]
            likely = self.posterior.weigh(points).log_depletion
            if self.walls:
                likely = likely.clip(self.walls.low, self.walls.high)
            centre, spread = centre_and_spread(likely)
            return Proposal(Normal(mean, sd), Normal(centre, max(WIDER * spread, 2 * TIGHTEST)))
        if not self.walls:
            return Proposal(log_r0, None)
        centre, spread = (self.walls.low + self.walls.high) / 2, self.walls.high - self.walls.low
        return Proposal(log_r0, Normal(centre, float(np.clip(spread / 2, TIGHTEST, LOOSEST))))

    def run(self, proposal: Proposal, options: FitOptions) -> Run:
        """Sample under a proposal, and weight the draws."""
        proposed = proposal.applied(self.posterior)
        drawn = self.sampler(proposed, options)
        rows, copies = np.unique(drawn.chosen, return_counts=True)
        pasts = FittedPasts.of(proposed, drawn.points[rows])
        x, y = log_r0_of(proposed, pasts.points), drawn.histories.log_depletion[rows]
        if isinstance(self.prior, Distribution):
            new_x, new_y, (log_weight, miss) = x, y, self._log_prior(self.prior, pasts, x)
        else:
            new_x, new_y, log_weight = self._moved(self.prior, pasts, x)
            miss = np.zeros(len(x))
        log_weight = log_weight - proposal.log_density(new_x, new_y)
        if self.walls:
            miss = np.where(miss == 0, self.walls.outside(new_y), miss)
        log_weight = np.where((miss == 0) & np.isfinite(log_weight), log_weight, -np.inf)
        untaken = int((drawn.histories.infeasibility > 0).sum()) if drawn.chains else drawn.rejected
        return Run(
            at_log_r0(self.posterior, pasts.points, new_x),
            copies,
            log_weight,
            miss,
            y if proposal.log_depletion else x,
            new_y if proposal.log_depletion else new_x,
            drawn.convergence,
            drawn.proposed,
            untaken,
        )

    def _log_prior(self, prior: Distribution, pasts: FittedPasts, x: Array) -> tuple[Array, Array]:
        """The stated prior as a density of log R0, and how far each draw is outside it."""
        measured, slopes = pasts.with_slopes(x)
        with np.errstate(all="ignore"):
            value, (low, high) = measured.log_value, np.log(support(prior))
            density = prior.log_density(value) + np.log(slopes)
            if self.is_status:  # A high status is no less likely because few pasts can reach it.
                ceilings = np.sort(np.nan_to_num(self._prior_pasts.ceilings, nan=-np.inf))
                density -= np.log(1 - np.searchsorted(ceilings, value) / len(ceilings))
                density[x > pasts.limits[1]] = -np.inf
                high = min(high, self._prior_pasts.highest_status())
            return density, np.nan_to_num(value - value.clip(low, high), posinf=0, neginf=0)

    def _moved(self, value: float, pasts: FittedPasts, x: Array) -> tuple[Array, Array, Array]:
        """Log R0 and log depletion at a fixed value, and the log weight of the move to it.

        The weight holds a density for the R0 that was drawn, about the one that replaces it. Any
        would do, if it integrates to 1 over stocks that take the catch.
        """
        posterior, (new_x, found) = pasts.posterior, pasts.solve(np.full(len(x), math.log(value)))
        before = posterior.weigh(pasts.points)
        after = posterior.weigh(at_log_r0(posterior, pasts.points, new_x))
        if not found.any():
            return new_x, after.log_depletion, np.full(len(x), -np.inf)
        slopes = np.nan_to_num(pasts.with_slopes(new_x)[1], nan=1.0).clip(0.03, 1e3)
        sd = max(float(np.sqrt(np.mean(((x - new_x) * slopes)[found] ** 2))), 1e-9) / slopes
        below = posterior.weigh(at_log_r0(posterior, pasts.points, new_x - 3 * sd))
        is_one_sided = below.infeasibility > 0
        allowed = found & ~(is_one_sided & (x < new_x))
        with np.errstate(invalid="ignore"):
            change = np.where(allowed, after.density - before.density, -np.inf)
        sd = 0.7 * sd  # Narrower than the draws are, so that those far out have small weights.
        back = np.log((1 + is_one_sided) / sd) - 0.5 * ((x - new_x) / sd) ** 2
        return new_x, after.log_depletion, change + back

    def improved(self, proposal: Proposal, run: Run) -> Proposal:
        """One whose draws should have the mean and the SD of a run's weighted draws."""
        weights, drawn = _weights([run]), _moments(run.drawn, run.copies)
        if not weights.any():  # Go to the nearest that is allowed.
            wanted = Normal(drawn.mean - float(np.average(run.miss, weights=run.copies)), drawn.sd)
        elif 1 / (weights @ weights) < FEWEST_TO_MATCH:
            wanted = Normal(_moments(run.kept, weights).mean, drawn.sd)
        else:
            mean, sd = _moments(run.kept, weights)
            wanted = Normal(mean, WIDER * sd)
        if tilt := proposal.log_depletion:
            return proposal._replace(log_depletion=tilt.moved(drawn, wanted, TIGHTEST, LOOSEST))
        own = proposal.log_r0
        moved = own.moved(drawn, wanted, NARROWEST, 2 * own.sd)
        step = np.clip(moved.mean - own.mean, -10 * moved.sd, 10 * moved.sd)
        return proposal._replace(log_r0=Normal(own.mean + float(step), moved.sd))

    def nothing_found(self) -> FitError:
        key, ranged = self.posterior.settings.scale_key, " ends within the depletion range and"
        return FitError(
            f"no history that takes the catch{ranged * bool(self.walls)} has the stated {key}. "
            "Check its unit, or widen its prior"
        )


def sample_rescaled(
    posterior: AgePosterior, options: FitOptions, walls: Walls | None, sampler: Sampler
) -> AgeDraws:
    """Draws of a posterior that has a `StandIn`, under its stated prior and within any walls."""
    target, aim = _Target(posterior, walls, sampler), MARGIN * options.ess
    options = replace(options, previous=None)
    proposal, trials = target.first_proposal(), []
    for _ in range(MOST_TRIALS):
        run = target.run(proposal, replace(options, ess=min(math.ceil(aim), 2 * LEAST_ESS)))
        trials.append((proposal, run))
        if _share([run]) >= GOOD_SHARE:
            break
        proposal = target.improved(proposal, run)
    proposal, run = max(trials, key=lambda own: own[1].convergence.converged + _share([own[1]]))
    if not _share(runs := [run]):
        raise target.nothing_found()
    for _ in range(MOST_RUNS * run.convergence.converged):
        if (lacking := aim - _ess(runs)) <= 0:
            break
        ess = np.clip(1.1 * lacking / _share(runs), LEAST_ESS, max(LONGEST_RUN, aim))
        if (more := target.run(proposal, replace(options, ess=int(ess)))).convergence.converged:
            runs.append(more)
    return _resampled(posterior, runs, options)


def _resampled(posterior: AgePosterior, runs: list[Run], options: FitOptions) -> AgeDraws:
    """Equally likely draws, whose ESS is at most the effective number of distinct ones."""
    weights, ess = _weights(runs), _ess(runs)
    count = math.ceil(ROWS_PER_DRAW * max(min(ess, MARGIN * options.ess), LEAST_ESS / 4))
    picks = np.searchsorted(weights.cumsum(), (np.arange(count) + options.rng.random()) / count)
    rows, chosen, copies = np.unique(
        picks.clip(max=np.flatnonzero(weights)[-1]), return_inverse=True, return_counts=True
    )
    ess = min(ess, count**2 / float(copies @ copies))
    problem = runs[0].convergence.problem
    if not problem and ess < min(options.ess, LEAST_ESS):
        problem = (
            f"under the stated {posterior.settings.scale_key} the effective sample size is "
            f"{ess:.0f}, below {LEAST_ESS}. Give that a wider prior, or give r0 in its place"
        )
    points = np.concatenate([run.points for run in runs])[rows]
    return AgeDraws(
        points,
        posterior.histories(points),
        options.rng.permutation(chosen),
        replace(runs[0].convergence, problem=problem, ess=ess),
        sum(run.proposed for run in runs),
        sum(run.rejected for run in runs),
    )
