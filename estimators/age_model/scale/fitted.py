"""A posterior whose scale is stated in other terms than R0, which is all that the kernels know.

Where the quantity is a fixed multiple of R0, its prior is simply rescaled. Otherwise the posterior
is built with a `StandIn`, which `samplers.rescaled` then takes out again.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from estimators.age_model.kernels import arrays as at
from estimators.age_model.population import final_population
from estimators.age_model.posterior import AgePosterior
from estimators.age_model.scale.pasts import Measured, Pasts
from estimators.age_model.settings import AgeFitSettings
from estimators.diagnostics.prior_limits import pressed_limits
from operating_models.age_structured.settings import STATUS_KEYS
from operating_models.common.errors import InputError
from operating_models.common.priors import Distribution, Lognormal, quantile, rescaled
from operating_models.common.settings import Array
from operating_models.dynamics.trajectory import SB
from operating_models.fishery.observations import Observations

PROBES = 32  # Draws from the priors, which show how the quantity depends on R0.
PROPORTIONAL = 1e-6  # The most that its log per recruit may differ among them.
NARROWEST = 0.002  # Of a stand-in, in logs.
ONE_SD = special.ndtr(np.array([-1.0, 0.0, 1.0]))
AT_ONCE = 2048  # Histories, which are large.
WHY_NOT_PROPORTIONAL = "its value per recruit depends on the mix of fleets or on what is estimated"


class StandIn(Lognormal):
    """A prior on R0 that is only near to what the stated prior implies."""


@dataclass(frozen=True, eq=False)
class FittedPasts(Pasts):
    """Points of a posterior that has a `StandIn`."""

    posterior: AgePosterior
    points: Array

    @classmethod
    def of(cls, posterior: AgePosterior, points: Array) -> Self:
        """At some points (point, unknown), whose own R0 is ignored."""
        return cls(posterior.settings.scale_key, posterior.history, posterior, points)

    @classmethod
    def from_priors(cls, posterior: AgePosterior, count: int) -> Self:
        """The same draws from the priors in every run."""
        rng, unknowns = np.random.default_rng(0), posterior.unknowns
        points = rng.standard_normal((count, posterior.size))
        values = np.transpose([own.prior.quantile(rng.random(count)) for own in unknowns.members])
        variables = unknowns.variables_at(values)
        for own, (low, high) in zip(variables.T, unknowns.table[:, [at.LOW, at.HIGH]], strict=True):
            possible = (own > low) & (own < high)
            own[~possible] = rng.choice(own[possible], (~possible).sum())
        points[:, : len(unknowns.members)] = unknowns.positions(variables)
        return cls.of(posterior, points)

    def __len__(self) -> int:
        return len(self.points)

    def measure(self, log_r0: Array, rows: Array) -> Measured:
        points = at_log_r0(self.posterior, self.points[rows], log_r0)
        parts = np.array_split(points, 1 + len(points) // AT_ONCE)
        return Measured(*map(np.concatenate, zip(*map(self._measure, parts), strict=True)))

    def _measure(self, points: Array) -> Measured:
        found = self.posterior.histories(points)
        if self.key == "current_depletion":
            return Measured(found.log_depletion, found.infeasibility == 0)
        with np.errstate(all="ignore"):
            population = final_population(self.posterior, points, found)
        log_values = self._log_values(population, found.annual[:, -1, SB])
        return Measured(log_values, found.infeasibility == 0)


def log_r0_of(posterior: AgePosterior, points: Array) -> Array:
    """At some points of a posterior that has a `StandIn`."""
    return np.asarray(
        posterior.unknowns.table[0, at.CENTRE] + posterior.unknowns.scales[0] * points[:, 0]
    )


def at_log_r0(posterior: AgePosterior, points: Array, log_r0: Array) -> Array:
    """The inverse: copies of the points, with these values."""
    first = (log_r0 - posterior.unknowns.table[0, at.CENTRE]) / posterior.unknowns.scales[0]
    return np.column_stack([first, points[:, 1:]])


def has_stand_in(posterior: AgePosterior) -> bool:
    """Whether the posterior's own prior on R0 is not the stated one."""
    return isinstance(posterior.settings.r0, StandIn)


def centre_and_spread(values: Array) -> tuple[float, float]:
    """The median, and half the width of the middle 68%."""
    lower, middle, upper = np.quantile(values, ONE_SD)
    return float(middle), float(upper - lower) / 2


def scaled_posterior(
    settings: AgeFitSettings, build: Callable[[AgeFitSettings], AgePosterior]
) -> AgePosterior:
    """What `build` makes of the settings, once they have a prior on R0."""
    if settings.scale_key == "r0":
        return build(settings)

    def with_r0(r0: float | Distribution) -> AgePosterior:
        return build(settings.model_copy(update={"r0": r0}))

    pasts = FittedPasts.from_priors(with_r0(StandIn(median=1.0, sd_log=1.0)), PROBES)
    if settings.scale_key in STATUS_KEYS:
        return with_r0(_for_status(pasts, settings.scale))
    log_r0 = np.linspace(np.mean(pasts.limits) - 1, pasts.limits[1], PROBES)
    per_recruit = pasts.measure(log_r0, np.arange(PROBES)).log_value - log_r0
    if np.isfinite(per_recruit).all() and np.ptp(per_recruit) < PROPORTIONAL:
        return with_r0(rescaled(settings.scale, float(np.exp(-per_recruit[-1]))))
    return with_r0(_for_size(pasts, settings.scale))


def estimator_posterior(settings: AgeFitSettings, data: Observations) -> AgePosterior:
    """The posterior of an ASPM or an integrated model."""
    posterior = scaled_posterior(settings, lambda own: AgePosterior(own, data))
    if has_stand_in(posterior) and not isinstance(settings.scale, Distribution):
        raise InputError(
            f"a fixed {settings.scale_key} does not fix R0, as {WHY_NOT_PROPORTIONAL}. Give it a "
            "prior, which may be narrow"
        )
    return posterior


def _log_quantiles(prior: float | Distribution, count: int) -> Array:
    return np.log(quantile(prior, (np.arange(count) + 0.5) / count))


def _for_size(pasts: FittedPasts, prior: float | Distribution) -> StandIn:
    """The prior's median and spread, with those of the quantity per recruit."""
    log_r0 = pasts.in_proportion(_log_quantiles(prior, PROBES))
    if not len(rows := np.flatnonzero(np.isfinite(log_r0))):
        raise InputError(f"under these priors the stock has no {pasts.key}. Narrow them")
    measured = pasts.measure(log_r0[rows], rows)
    is_valid = measured.feasible & np.isfinite(measured.log_value)
    largest = pasts.ceilings[rows] - pasts.limits[1]
    centre, spread = centre_and_spread(
        np.where(is_valid, measured.log_value - log_r0[rows], largest)
    )
    lower, middle, upper = np.log(quantile(prior, ONE_SD))
    sd = max(float(np.hypot(spread, (upper - lower) / 2)), NARROWEST)
    return StandIn(median=float(np.exp(middle - centre)), sd_log=min(sd, 100.0))


def _for_status(pasts: FittedPasts, prior: float | Distribution) -> StandIn:
    """A wide one, since the sampler is held to the status by a penalty on depletion."""
    solved = pasts.solve(_log_quantiles(prior, PROBES))
    centre, spread = centre_and_spread(solved.log_r0[solved.found | ~solved.found.any()])
    return StandIn(median=float(np.exp(centre)), sd_log=1.5 * max(spread, 1.0))


def limits_pressed(posterior: AgePosterior, points: Array) -> list[str]:
    """Sentences on the limits of the priors that draws sit on, with scale in its stated terms."""
    settings, values = posterior.settings, posterior.values(points)
    checked = [
        (own.name, draws, own.prior)
        for own, draws in zip(posterior.unknowns.members, values.T, strict=False)
    ]
    scale = settings.scale
    if settings.scale_key != "r0" and isinstance(scale, Distribution) and (scale.low or scale.high):
        if has_stand_in(posterior):
            rows = np.arange(len(points))
            found = FittedPasts.of(posterior, points).measure(np.log(values[:, 0]), rows)
            stated = np.exp(found.log_value)
        else:
            stated = values[:, 0] * quantile(scale, ONE_SD[1]) / quantile(settings.r0, ONE_SD[1])
        checked[0] = settings.scale_key, stated, scale
    return [sentence for own in checked for sentence in pressed_limits(*own)]
