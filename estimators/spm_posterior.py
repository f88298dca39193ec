"""The surplus production posterior: lays the model out for the kernel and finds a way into it."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from estimators import hmc_kernel, prior_kernel, spm_kernel
from estimators.hmc import Transitions, blocks, rows
from estimators.priors import Distribution, quantile
from estimators.protocol import FitError
from estimators.spm_kernel import EXTRA_VARIANCE, PROCESS, SpmArrays
from estimators.spm_settings import SpmSettings
from operating_models.errors import InputError
from operating_models.lanes_kernel import WIDTH
from operating_models.observations import Observations
from operating_models.settings import Array, require_known

QUIET_SD = 0.01  # Process SD before the first index, as in JABBA.
MEMORY = 0.8  # Roughly the share of what is known of one state that says something of the last.


class Evaluation(NamedTuple):
    """The posterior at some positions, each array with a row for each position."""

    density: Array
    gradient: Array
    log_parameters: Array
    states: Array
    expected: Array


def groups(names: tuple[str, ...], shared: list[list[str]], key: str) -> Array:
    """For each index, the position of the first index in its group."""
    leader = np.arange(len(names))
    for group in shared:
        require_known(group, names, key)
        members = [names.index(name) for name in group]
        leader[members] = min(members, default=0)
    return leader


def _prior_row(parameter: float | Distribution) -> list[float]:
    if not isinstance(parameter, Distribution):
        return [0.0] * 5
    low, high = parameter.support
    return [parameter.code, *parameter.coefficients, np.log(low) if low else -np.inf, np.log(high)]


@dataclass
class SpmPosterior:
    """One data set under one set of assumptions."""

    settings: SpmSettings
    data: Observations

    def __post_init__(self) -> None:
        settings, data = self.settings, self.data
        self.years, self.columns = data.observed
        self.q_group = groups(data.index_names, settings.shared_q, "shared_q")
        self.variance_group = groups(data.index_names, settings.shared_variance, "shared_variance")
        self.parameters = [
            settings.K,
            settings.r,
            settings.shape,
            settings.initial_depletion,
            settings.process or 1.0,
        ]
        self.known_variance = data.se[self.years, self.columns] ** 2 + settings.fixed_sd**2
        self.variance_row = np.full(len(self.years), -1)
        self.variance_leaders = np.empty(0, dtype=int)
        if isinstance(settings.extra_variance, Distribution):
            leaders = self.variance_group[self.columns]
            self.variance_leaders, group = np.unique(leaders, return_inverse=True)
            self.variance_row = EXTRA_VARIANCE + group
            self.parameters += [settings.extra_variance] * len(self.variance_leaders)
        else:
            self.known_variance += settings.extra_variance or 0.0
        self._check()
        self.model = self._lay_out()
        self.size = self.model.first_catch + (len(data.years) if settings.catch_sd else 0)
        if not self.size:
            raise InputError("every parameter is fixed, so there is nothing to estimate")

    def _check(self) -> None:
        settings, data = self.settings, self.data
        if not len(self.years) and not settings.prior_only:
            raise InputError(
                "there are no index values to fit; set prior_only = true to go without"
            )
        unknown = (self.known_variance <= 0) & (self.variance_row < 0)
        if unknown.any() and not settings.prior_only:
            raise InputError(
                f"index '{data.index_names[self.columns[unknown][0]]}' has no error variance. "
                "Give data.se or data.cv, or the estimator's fixed_sd or extra_variance"
            )
        if settings.depletion_prior and settings.depletion_prior.year < data.years[0]:
            raise InputError(f"depletion_prior.year is before the data start in {data.years[0]}")

    def _lay_out(self) -> SpmArrays:
        settings, data = self.settings, self.data
        states = len(data.years) + 1
        free = np.array([isinstance(parameter, Distribution) for parameter in self.parameters])
        order = np.argsort(self.q_group[self.columns], kind="stable")
        order = order[:0] if settings.prior_only else order
        starts = np.unique(self.q_group[self.columns[order]], return_index=True)[1]
        quiet = np.zeros(states)
        if settings.process_start == "first-index" and len(self.years):
            quiet[: self.years.min()] = QUIET_SD
        depletion = settings.depletion_prior
        # A retrospective peel can end before the prior's year, and then goes without it.
        state = depletion.year - int(data.years[0]) if depletion else states
        with_depletion = [*self.parameters, depletion.prior if depletion else 1.0]
        return SpmArrays(
            catch=np.array(data.total_catch, dtype=float),
            catch_sd=float(settings.catch_sd),
            priors=np.array([_prior_row(parameter) for parameter in with_depletion]),
            slots=np.where(free, np.cumsum(free) - 1, -1),
            fixed=np.log([1.0 if isinstance(p, Distribution) else p for p in self.parameters]),
            shape_is_bmsy_k=settings.bmsy_k is not None,
            correlation=float(settings.correlation),
            process_power=settings.process_power,
            quiet_sd=quiet,
            first_state=int(free.sum()),
            first_catch=int(free.sum()) + (states if settings.process_power else 0),
            guide_level=np.zeros(states),
            guide_precision=np.zeros(states),
            log_bounds=(
                float(np.log(settings.depletion_bounds[0])),
                float(np.log(settings.depletion_bounds[1])),
            ),
            depletion_state=state if state < states else -1,
            observed_state=self.years[order],
            log_index=np.log(data.indices[self.years, self.columns])[order],
            known_variance=self.known_variance[order],
            variance_row=self.variance_row[order],
            q_starts=np.append(starts, len(order)),
            q_power=float(settings.q == "uniform"),
        )

    def evaluate(self, positions: Array) -> Evaluation:
        """The posterior at positions (..., dimension, lane), in the order of `hmc.rows`."""
        positions = np.ascontiguousarray(positions).reshape(-1, self.size, WIDTH)
        states = len(self.data.years) + 1
        sizes = self.size, len(self.parameters), states, states
        density = np.empty((len(positions), WIDTH))
        outputs = [np.empty((len(positions), size, WIDTH)) for size in sizes]
        work = spm_kernel.workspace(self.model)
        spm_kernel.evaluate(self.model, positions, work, (density, *outputs))
        return Evaluation(density.ravel(), *map(rows, outputs))

    def transitions(self) -> Transitions:
        """Compiled HMC under the present guide."""
        return partial(hmc_kernel.transitions, self.model, spm_kernel.workspace(self.model))

    def starting_points(self, count: int, rng: np.random.Generator) -> Array:
        """The best of many prior draws, as rows: scattered, but able to take the catch."""
        candidates = np.zeros((max(512, 16 * count), self.size))
        for row, slot in enumerate(self.model.slots):
            if slot >= 0:
                level = rng.uniform(0.02, 0.98, len(candidates))
                if row == spm_kernel.K:  # Evenly in log K, and far into the tails.
                    ends = np.log(quantile(self.parameters[row], np.array([1e-4, 1 - 1e-6])))
                    values = rng.uniform(ends[0], ends[1], len(candidates))
                else:
                    values = np.log(quantile(self.parameters[row], level))
                candidates[:, slot] = _unconstrain(values, self.model.priors[row])
        density = np.nan_to_num(self.evaluate(blocks(candidates)).density, nan=-np.inf)
        best = np.argsort(-density)[:count]
        best = best[density[best] > -1e300]
        if not len(best):
            raise FitError(
                "no stock within the priors can take the catch without going extinct; "
                "check that K is in the catch's unit"
            )
        return candidates[np.resize(best, count)]

    def guide(self, positions: Array) -> Array:
        """Point the guide at the states of these positions; return them in its new coordinates."""
        model, seen = self.model, self.evaluate(blocks(positions))
        if not model.process_power:
            return positions
        sd = np.exp(model.process_power * seen.log_parameters[:, [PROCESS]])
        sd = np.where(model.quiet_sd > 0, model.quiet_sd, sd)
        typical = np.median(seen.log_parameters, axis=0)
        extra = np.where(model.variance_row >= 0, np.exp(typical[model.variance_row]), 0.0)
        precision = np.zeros(len(model.quiet_sd))
        np.add.at(precision, model.observed_state, 1 / (model.known_variance + extra))
        variance = np.median(sd, axis=0) ** 2
        for t in range(len(precision) - 2, -1, -1):  # A backward information filter.
            precision[t] += MEMORY * precision[t + 1] / (1 + variance[t + 1] * precision[t + 1])
        level = np.median(seen.states, axis=0)
        self.model = model._replace(guide_level=level, guide_precision=precision)
        shrink = 1 / (1 + sd**2 * precision)
        shift = seen.states - seen.expected - (1 - shrink) * (level - seen.expected)
        moved = positions.copy()
        moved[:, model.first_state : model.first_catch] = shift / (sd * np.sqrt(shrink))
        return moved


def _unconstrain(values: Array, prior: Array) -> Array:
    """The inverse of `prior_kernel.constrain`."""
    bend, low, high = prior_kernel.BEND, prior[prior_kernel.LOW], prior[prior_kernel.HIGH]
    above, below = (np.maximum(gap, 1e-9) / bend for gap in (values - low, high - values))
    return values + bend * (special.log1p(-np.exp(-above)) - special.log1p(-np.exp(-below)))
