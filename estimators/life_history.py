"""Priors from life history: the Euler-Lotka equation over uncertain vital rates."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from estimators.sampling.convergence import normal_scores
from operating_models.common.errors import InputError, warn
from operating_models.common.priors import Empirical, Parameter, ParameterOrZero, quantile
from operating_models.common.settings import Array, Positive, Settings
from operating_models.production.curve import shape_from_bmsy_k

MortalityMethod = Literal[
    "then",
    "hoenig",
    "jensen-maturity",
    "jensen-k",
    "peterson-wroblewski",
    "lorenzen",
    "chen-watanabe",
]
METHODS_THAT_USE_WEIGHT = {"peterson-wroblewski", "lorenzen"}
OLDEST = 300  # The last age in a life table, whatever the longevity.


class LifeHistory(Settings):
    """Vital rates of females. A number fixes one, and a prior makes it uncertain."""

    linf: Parameter
    """Asymptotic length."""
    k: Parameter
    """Growth rate per year."""
    t0: (
        Annotated[float, Field(lt=0)]
        | Annotated[list[Annotated[float, Field(lt=0)]], Field(min_length=2, max_length=2)]
    )
    """Age at length zero, or the ends of a uniform range."""
    age_at_maturity: Parameter
    """Age at maturity."""
    gestation: ParameterOrZero = 1.0
    """Years from maturity to the first birth."""
    max_age: Parameter | None = None
    """Longevity. Default: 5 ln(2) / k."""
    litter_size: Parameter | None = None
    """Pups in a litter."""
    litter_line: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    """Intercept and slope of litter size on length, in place of `litter_size`."""
    breeding_cycle: Parameter | Annotated[list[Positive], Field(min_length=1)] = 1.0
    """Years between litters; a list gives equally likely choices."""
    mortality: Parameter | Annotated[list[MortalityMethod], Field(min_length=1)]
    """Natural mortality, or a list of estimators of which each draw takes one."""
    weight_a: Positive | None = None
    """Weight in kg is `weight_a` x length^`weight_b`, for the estimators that use weight."""
    weight_b: Annotated[float, Field(gt=0, le=5)] | None = None
    """See `weight_a`."""
    draws: Annotated[int, Field(ge=10, le=200_000)] = 10_000
    """Monte Carlo draws."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        self._require_one("litter_size", "litter_line")
        if isinstance(self.mortality, list) and METHODS_THAT_USE_WEIGHT & set(self.mortality):
            self._require_one("weight_a")
            self._require_one("weight_b")
        return self


@dataclass(frozen=True)
class Demography:
    """Draws of productivity, for the life histories that give a growing stock.

    Attributes
    ----------
    r, generation_time, steepness, bmsy_k, m : (draw,) arrays
    rejected : int
        Draws left out because r was not positive or Bmsy/K fell outside (0, 1).
    """

    r: Array
    generation_time: Array
    steepness: Array
    bmsy_k: Array
    m: Array
    rejected: int

    def joint_prior(self) -> dict[str, Any]:
        """The SPM keys for priors on r and m with these draws' quantiles and rank correlation.

        A lognormal would not do: r has a long tail towards zero, and a lognormal would mirror it
        into a tail of productive stocks that the life history rules out.
        """
        if np.ptp(np.log([self.r, self.m]), axis=1).min() < 1e-9:
            return {"r": float(self.r.mean()), "m": float(self.m.mean())}
        correlation = np.corrcoef(normal_scores(self.r), normal_scores(self.m))[0, 1]
        return {
            "r": Empirical.of(self.r).model_dump(exclude_none=True),
            "m": Empirical.of(self.m).model_dump(exclude_none=True),
            "correlation": float(np.clip(correlation, -0.999, 0.999)),
        }


def demography(life: LifeHistory, *, seed: int = 0) -> Demography:
    """Solve sum l(a) f(a) exp(-r a) = 1 for draws of a life history.

    Bmsy/K follows Fowler's relation 0.633 - 0.187 ln(r T). Steepness is a / (4 + a), where a is
    the daughters that a newborn female leaves.

    Parameters
    ----------
    life : LifeHistory
    seed : int

    Returns
    -------
    Demography

    Examples
    --------
    >>> life = LifeHistory(
    ...     linf=258, k=0.161, t0=-0.89, age_at_maturity=6, litter_line=[-91.97, 0.611],
    ...     mortality=["then"],
    ... )
    >>> print(demography(life).r.mean().round(3))
    0.22
    """
    rng, count = np.random.default_rng(seed), life.draws

    def draw(parameter: Any) -> Array:
        level = rng.random((count, 1))
        if isinstance(parameter, list):
            return np.array(parameter)[(level * len(parameter)).astype(int)]
        return quantile(parameter, level)

    linf, k, maturity = draw(life.linf), draw(life.k), draw(life.age_at_maturity)
    t0 = rng.uniform(np.min(life.t0), np.max(life.t0), (count, 1))
    longevity = 5 * np.log(2) / k if life.max_age is None else draw(life.max_age)
    ages = np.arange(min(int(longevity.max()), OLDEST) + 1.0)
    length = -linf * np.expm1(-k * (ages - t0))
    grams = 1000 * (life.weight_a or 1.0) * length ** (life.weight_b or 1.0)
    mortality = draw(life.mortality)
    if isinstance(life.mortality, list):
        methods = {
            "then": 4.899 * longevity**-0.916,
            "hoenig": np.exp(1.46) * longevity**-1.01,
            "jensen-maturity": 1.65 / maturity,
            "jensen-k": 1.5 * k,
            "peterson-wroblewski": 1.92 * grams**-0.25,
            "lorenzen": 3 * grams**-0.288,
            "chen-watanabe": k * linf / length,
        }
        mortality = np.select([mortality == name for name in methods], list(methods.values()))
    mortality = np.broadcast_to(mortality, length.shape)
    line = life.litter_line
    litter = draw(life.litter_size) if line is None else np.maximum(line[0] + line[1] * length, 0)
    # A first birth between two birthdays is shared between them.
    breeding = (
        np.clip(ages + 1 - maturity - draw(life.gestation), 0, 1)
        * (ages >= 1)
        * (ages <= longevity)
    )
    survival = np.exp(mortality - np.cumsum(mortality, axis=1))
    daughters = survival * breeding * litter / (2 * draw(life.breeding_cycle))
    return _solve(daughters[daughters.sum(axis=1) > 1], ages, count)


def _solve(daughters: Array, ages: Array, drawn: int) -> Demography:
    """Solve for r, given the daughters (draw, age) that a newborn female can expect at each age.

    `drawn` counts the draws before those that cannot replace themselves were left out.
    """
    r = np.zeros(len(daughters))
    for _ in range(30):  # Newton's method on a convex function: from below it cannot overshoot.
        terms = daughters * np.exp(-r[:, None] * ages)
        generation = terms @ ages / terms.sum(axis=1)
        r += np.log(terms.sum(axis=1)) / generation
    ratio = 0.633 - 0.187 * np.log(r * generation)
    kept = (ratio > 0.01) & (ratio < 0.99)
    if not kept.any():
        raise InputError(
            "life_history: no draw gives a stock that can grow; check mortality and litters"
        )
    if kept.sum() < 0.95 * drawn:
        warn(
            f"life_history: {1 - kept.sum() / drawn:.0%} of draws give a stock that can barely or "
            "never grow, and were left out"
        )
    lifetime = daughters[kept].sum(axis=1)
    return Demography(
        r=r[kept],
        generation_time=generation[kept],
        steepness=lifetime / (4 + lifetime),
        bmsy_k=ratio[kept],
        m=shape_from_bmsy_k(ratio[kept]),
        rejected=drawn - int(kept.sum()),
    )
