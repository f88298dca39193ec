"""The surplus production posterior, and the coordinates in which the sampler sees it."""

from functools import partial

import numpy as np
from scipy import special

from estimators.protocol import LAST_CATCH_YEAR, FitError
from estimators.sampling import prior_kernel
from estimators.sampling.hmc import Transitions, blocks, rows
from estimators.sampling.walls import GIVE
from estimators.spm.kernels import region_kernel, transitions_kernel
from estimators.spm.kernels.arrays import EVERYWHERE, Bends, Target, workspace
from estimators.spm.kernels.parameter_rows import POPULATION_PARAMETERS, PROCESS, K
from estimators.spm.kernels.region_kernel import Evaluation
from estimators.spm.layout import SpmLayout
from operating_models.common.errors import InputError
from operating_models.common.priors import Empirical, quantile
from operating_models.common.settings import Array
from operating_models.compiler.lanes_kernel import WIDTH

MEMORY = 0.8  # Roughly the share of a state's precision that carries back to the year before.


class SpmPosterior(SpmLayout):
    """The posterior of one data set under one set of assumptions.

    Its coordinates are set by `region`, `bends`, and the guide or `direct_sd` in `model`. These are
    replaced and never changed in place, so a shallow copy can take other coordinates.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        self.model, self.region, self.bends = self.arrays(), EVERYWHERE, Bends()
        self.size = self.model.first_catch + len(self.model.catch_sd)
        if not self.size:
            raise InputError("every parameter is fixed, so there is nothing to estimate")

    def evaluate(self, positions: Array) -> Evaluation:
        """The posterior at positions (..., dimension, lane), in the order of `hmc.rows`."""
        density, *rest = self.evaluate_blocks(positions)
        return Evaluation(density.ravel(), *map(rows, rest))

    def evaluate_blocks(self, positions: Array) -> Evaluation:
        """The same as arrays (block, ..., lane)."""
        positions = np.ascontiguousarray(positions).reshape(-1, self.size, WIDTH)
        count, states = len(positions), len(self.data.years) + 1
        result = Evaluation(
            density=np.empty((count, WIDTH)),
            gradient=np.empty((count, self.size, WIDTH)),
            log_parameters=np.empty((count, len(self.parameters), WIDTH)),
            states=np.empty((count, states, WIDTH)),
            expected=np.empty((count, states, WIDTH)),
            shares=np.empty((count, len(self.region.offsets), WIDTH)),
        )
        region_kernel.evaluate(self._target(), positions, result)
        return result

    def transitions(self) -> Transitions:
        """Compiled HMC in the present coordinates."""
        return partial(transitions_kernel.transitions, self._target())

    def _target(self) -> Target:
        return Target(self.model, self.region, self.bends, workspace(self.model))

    def position_of(self, row: int, log_values: Array) -> Array:
        """The sampler's position for log values of a free parameter; the inverse of `constrain`."""
        prior, bend = self.parameters[row], prior_kernel.BEND
        low, high = self.model.priors[row, [prior_kernel.LOW, prior_kernel.HIGH]]
        values = prior.score(log_values) if isinstance(prior, Empirical) else log_values
        margin = 1e-3 * min(high - low, 1.0)
        values = np.clip(values, low + margin, high - margin)
        above, below = (values - low) / bend, (high - values) / bend
        return values + bend * (special.log1p(-np.exp(-above)) - special.log1p(-np.exp(-below)))

    def starting_points(self, count: int, rng: np.random.Generator) -> Array:
        """The best of many prior draws (count, dimension): varied, but able to take the catch."""
        candidates = np.zeros((max(512, 16 * count), self.size))
        for row, slot in enumerate(self.model.slots):
            if slot >= 0:
                level = rng.uniform(0.02, 0.98, len(candidates))
                if row == K:  # Evenly in log K, and far into the tails.
                    ends = np.log(quantile(self.parameters[row], np.array([1e-4, 1 - 1e-6])))
                    values = rng.uniform(ends[0], ends[1], len(candidates))
                else:
                    # A few values of each variance or q will do, and their quantiles can be slow.
                    level = level[:8] if row >= POPULATION_PARAMETERS else level
                    values = np.log(quantile(self.parameters[row], level))
                candidates[:, slot] = self.position_of(row, np.resize(values, len(candidates)))
        density = np.nan_to_num(self.evaluate(blocks(candidates)).density, nan=-np.inf)
        best = np.argsort(-density)[:count]
        best = best[density[best] > -1e300]
        if not len(best):
            raise FitError(
                "no stock within the priors can take the catch without going extinct; "
                "check that K is in the catch's unit"
            )
        return candidates[np.resize(best, count)]

    def guide(self, positions: Array, centring: float = 0.0) -> Array:
        """Fit the guide to positions (position, dimension); return them in its coordinates.

        `centring` is the least precision of the guide, as a multiple of the process error's. It
        damps the way in which one year's error grows through a hard-fished or a fast stock.
        """
        model = self.model
        if not model.process_power:
            return positions
        evaluated = self.evaluate(blocks(positions))
        typical = np.median(evaluated.log_parameters, axis=0)
        extra = np.where(model.variance_row >= 0, np.exp(typical[model.variance_row]), 0.0)
        precision = np.zeros(len(model.quiet_sd))
        np.add.at(precision, model.observed_state, 1 / (model.known_variance + extra))
        if self.walls:
            precision[LAST_CATCH_YEAR] += (GIVE / self.walls.softness) ** 2
        variance = self._process_sd(typical[None])[0] ** 2
        for t in range(len(precision) - 2, -1, -1):  # A backward information filter.
            precision[t] += MEMORY * precision[t + 1] / (1 + variance[t + 1] * precision[t + 1])
        precision = np.maximum(precision, centring / variance)
        return self.set_guide(positions, evaluated, np.median(evaluated.states, axis=0), precision)

    def set_guide(
        self, positions: Array, evaluated: Evaluation, level: Array, precision: Array
    ) -> Array:
        """Adopt a guide, and return the positions in its coordinates.

        `evaluated` is the posterior at those positions, under the guide that is being replaced.
        """
        model, sd = self.model, self._process_sd(evaluated.log_parameters)
        self.model = model._replace(guide_level=level, guide_precision=precision)
        shrink = 1 / (1 + sd**2 * precision)
        shift = evaluated.states - evaluated.expected - (1 - shrink) * (level - evaluated.expected)
        moved = positions.copy()
        moved[:, model.first_state : model.first_catch] = shift / (sd * np.sqrt(shrink))
        return moved

    def _process_sd(self, log_parameters: Array) -> Array:
        """The process SD (position, state), from log parameters (position, parameter)."""
        sd = np.exp(self.model.process_power * log_parameters[:, [PROCESS]])
        return np.where(self.model.quiet_sd > 0, self.model.quiet_sd, sd)
