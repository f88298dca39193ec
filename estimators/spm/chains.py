"""Chains in one region of the surplus production posterior: their start, warm-up and attempts.

No one set of coordinates suits every stock, so an attempt that fails is followed by one in others.
"""

import copy
import math
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from estimators.protocol import FitOptions
from estimators.sampling import bridge
from estimators.sampling.hmc import Draws, Sampler, blocks, rows
from estimators.spm.direct.warm_up import can_go_direct, warm_up_directly
from estimators.spm.draws import SpmDraws, collect
from estimators.spm.kernels.arrays import Limits, Region
from estimators.spm.kernels.parameter_rows import PROCESS, K, R
from estimators.spm.posterior import SpmPosterior
from estimators.spm.search import Peak
from operating_models.common.settings import Array
from operating_models.compiler.lanes_kernel import WIDTH
from operating_models.production.curve import DEPLETION_FLOOR

CENTRING = 3.0  # See `SpmPosterior.guide`.
SMALL_PROCESS_SD = 0.03  # Below this, cliff coordinates are tried early.
MOST_BRIDGE_DRAWS = 2500  # In each chain.


class Attempt(NamedTuple):
    """One way to run the chains.

    `direct` coordinates are the states themselves, with the bends of `bend_kernel`. `guided` ones
    centre the states as far as the indices pin them down. `centred` centres them all, most of the
    way. `cliff` centres none, and measures K from the least that survives the catch.
    """

    coordinates: Literal["direct", "guided", "centred", "cliff"]
    acceptance: float  # The rate to aim for.
    steps: int  # The most leapfrog steps in a transition.
    length: int  # Of warm-up, as a multiple of the shortest.
    draws_per_ess: float = 2.9  # Made for each effective draw aimed at, before the first check.

    @property
    def centring(self) -> float:
        """See `SpmPosterior.guide`."""
        return CENTRING if self.coordinates == "centred" else 0.0


class Weighing(NamedTuple):
    """What one region's chains say about how the posterior is divided between regions."""

    mass: bridge.Mass  # Of their own region.
    shares: Array  # (region,) each region's mean share of their draws.


def attempts(posterior: SpmPosterior, peak: Peak, retry: bool) -> list[Attempt]:
    """What to try for a mode, the cheapest first."""
    model = posterior.model
    sd = math.exp(model.process_power * peak.features[PROCESS]) if model.process_power else 0.0
    # Cliff coordinates leave out paths that reach the floor, so the bounds must rule those out.
    leap = max(model.log_bounds.low - math.log(DEPLETION_FLOOR), 0.0)
    floor_is_out = not sd or leap**2 / (8 * sd**2 + 0.002) > 20
    has_cliff = model.slots[K] >= 0 and floor_is_out and peak.features[R] < math.log(1.5)
    later = [
        Attempt("centred", 0.92, 160, 2),
        Attempt("centred", 0.98, 384, 4),
        Attempt("centred", 0.995, 768, 6),
    ]
    if has_cliff and sd < SMALL_PROCESS_SD:
        later.insert(1, Attempt("cliff", 0.92, 48, 2))
        later.insert(3, Attempt("cliff", 0.98, 96, 3))
    elif has_cliff and retry:
        later.insert(2, Attempt("cliff", 0.98, 96, 3))
    first = [Attempt("guided", 0.9, 64, 1)]
    if can_go_direct(model):
        first.insert(0, Attempt("direct", 0.92, 32, 1, draws_per_ess=1.9))
    return later[1:] if retry else first + later


class Chains:
    """The chains of one region, with the draws of their latest attempt."""

    draws: Draws  # As the sampler holds them.
    sample: SpmDraws  # As the model's quantities.

    def __init__(
        self, posterior: SpmPosterior, peak: Peak, region: Region, options: FitOptions
    ) -> None:
        self._base, self.peak, self._region, self._options = posterior, peak, region, options
        self.untried = attempts(posterior, peak, options.retry)

    def attempt(self, ess: int) -> None:
        """Make the next untried attempt: warm up, and sample until it has this ESS or gives up."""
        settings, rng, sampler = self._base.settings, self._options.rng, None
        while sampler is None:  # Direct coordinates may be given up, but are never the last.
            attempt, self.posterior = self.untried.pop(0), copy.copy(self._base)
            self.posterior.region = self._region
            if attempt.coordinates == "direct":
                sampler = warm_up_directly(self.posterior, self.peak, attempt.acceptance, ess, rng)
            else:
                sampler = _warm_up(self.posterior, self.peak, attempt, rng)
        self.sampler, sampler.most_steps = sampler, attempt.steps
        least = max(settings.draws or 0, attempt.draws_per_ess * ess / settings.chains, 100)
        sampler.sample_until(self._keep, ess, settings.chains, least)

    def extend(self, factor: float) -> None:
        """Make the chains this many times as long."""
        more = self.sampler.draw(math.ceil((factor - 1) * len(self.draws.positions)))
        longer = Draws.joined([self.draws, more])
        self._keep(longer.positions, longer.diverged)

    def _keep(self, positions: Array, diverged: Array) -> SpmDraws:
        self.draws = Draws(positions, diverged)
        self.sample = collect(self.posterior, self._options.max_rhat, self.draws)
        self._weighing: Weighing | None = None
        return self.sample

    def weigh(self) -> Weighing:
        """Measure the region by bridge sampling, once for each set of draws."""
        if self._weighing is None:
            thinning = math.ceil(len(self.draws.positions) / MOST_BRIDGE_DRAWS)
            positions = self.draws.positions[::thinning]
            evaluated, count = self.posterior.evaluate(positions), len(positions)
            draws = bridge.EvaluatedDraws(
                positions=rows(positions).reshape(count, -1, self.posterior.size),
                gradients=evaluated.gradient.reshape(count, -1, self.posterior.size),
                density=evaluated.density.reshape(count, -1),
            )
            mass = bridge.log_mass(self.sampler, draws, partial(_density, self.posterior))
            self._weighing = Weighing(mass, evaluated.shares.mean(axis=0))
        return self._weighing


def _density(posterior: SpmPosterior, positions: Array) -> Array:
    return posterior.evaluate(blocks(positions)).density


def _start(posterior: SpmPosterior, peak: Peak, attempt: Attempt) -> Array:
    """Give the posterior the attempt's coordinates, and return the peak's position in them."""
    model = posterior.model
    position = np.zeros((WIDTH, posterior.size))
    position[:, : model.first_state] = peak.parameters
    if model.process_power:
        path = peak.features[len(posterior.parameters) :]
        # So precise a guide puts the states on the peak's path, whatever their scores.
        posterior.model = model._replace(guide_level=path, guide_precision=np.full(len(path), 1e12))
        if attempt.coordinates != "cliff":
            return posterior.guide(position, attempt.centring)[0]
        position = posterior.set_guide(
            position, posterior.evaluate(blocks(position)), path, 0 * path
        )
    if (slot := model.slots[K]) < 0:
        return position[0]
    # The search allows a little process error, so its K may not survive here. Try others near it.
    line = np.tile(position[0], (128, 1))
    if attempt.coordinates == "cliff":
        # No K below a third of the largest catch survives it, whatever the prior says.
        least = posterior.position_of(K, np.log(max(model.catch.max(), 1e-300) / 3) + np.zeros(1))
        ends = Limits(min(float(least[0]), line[0, slot]) - 4, line[0, slot] + 8)
        posterior.region = posterior.region._replace(from_cliff=True, cliff_range=ends)
        line[:, slot] = np.linspace(-24, 8, len(line))
    else:
        line[:, slot] += 1e-4 * np.sinh(np.linspace(-8, 10, len(line)))
    return line[np.nan_to_num(_density(posterior, line), nan=-np.inf).argmax()]


def _warm_up(
    posterior: SpmPosterior, peak: Peak, attempt: Attempt, rng: np.random.Generator
) -> Sampler:
    """Start every chain at the peak, and tune the metric's scales, the guide, and then the rest."""
    chains, length = math.ceil(posterior.settings.chains / WIDTH) * WIDTH, attempt.length
    start = np.tile(_start(posterior, peak, attempt), (chains, 1))
    scale = np.full(posterior.size, 0.5)
    scale[: len(peak.parameters)] = np.minimum(0.5 * peak.parameter_sd, 0.1)
    sampler = Sampler(posterior.transitions(), blocks(start), scale, rng)
    sampler.most_steps = 10 * length
    for _ in range(2):
        sampler.adapt(10 * length, dense=False)
    for _ in range(2):
        settled = sampler.adapt(20 * length, dense=True)
        if attempt.coordinates != "cliff":
            recent = posterior.guide(rows(settled), attempt.centring)
            sampler.transitions = posterior.transitions()
            sampler.position = blocks(recent[-chains:])
            sampler.refit(recent, posterior.evaluate(blocks(recent)).gradient, dense=True)
    sampler.acceptance, sampler.most_steps = attempt.acceptance, attempt.steps
    sampler.adapt(max(50, posterior.size // 2) * length, dense=True)
    sampler.sample(20 * length, gain=1.0)
    return sampler
