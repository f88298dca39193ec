"""What an estimator is given and what it returns."""

from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np

from operating_models.common.errors import InputError
from operating_models.common.settings import Array
from operating_models.dynamics.population import Basis, Population
from operating_models.fishery.observations import Observations
from operating_models.production.curve import rate_from_harvest, shape_from_bmsy_k
from operating_models.production.population import ProductionPopulation

# The column of `Estimate.biomass` for the start of the last catch year. The next year's is last.
LAST_CATCH_YEAR = -2


class FitError(RuntimeError):
    """An estimator could not produce an estimate from these data."""


class FitWarning(UserWarning):
    """A fit failed or did not converge, and the results record it."""


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """How hard to work on one fit.

    Attributes
    ----------
    rng : numpy.random.Generator
        The only source of random numbers that keeps results reproducible.
    ess : int
        Effective sample size to aim for.
    max_rhat : float
        Largest acceptable R-hat.
    retry : bool
        True when a first attempt on these data has failed.
    tail_error : float, optional
        Relative Monte Carlo error to aim for at the ends of the 95% interval of the stock's scale.
        A fit that misses it still counts as converged.
    previous : Estimate, optional
        In the loop, this procedure's last converged estimate, from fewer years of data. A fit may
        start from it to save time, but must reach the same answer without it. A retry has none.
    """

    rng: np.random.Generator
    ess: int = 4000
    max_rhat: float = 1.01
    retry: bool = False
    tail_error: float | None = None
    previous: "Estimate | None" = None


@dataclass(frozen=True, kw_only=True)
class Convergence:
    """Whether a fit can be trusted. Figures that do not apply are NaN.

    Attributes
    ----------
    problem : str
        Why it has not converged; empty if it has.
    ess, rhat, divergent : float
        Least effective sample size, largest R-hat, and the share of divergent transitions.
    """

    problem: str = ""
    ess: float = np.nan
    rhat: float = np.nan
    divergent: float = np.nan

    @property
    def converged(self) -> bool:
        """Whether there is no problem."""
        return not self.problem


@dataclass(frozen=True, kw_only=True)
class Details:
    """What diagnostics need beyond the stock's status. Arrays have a row for each draw.

    Index values are in the order of `Observations.observed`.
    """

    parameters: dict[str, Array] = field(default_factory=dict)  # (draw,) by name
    prior_draws: dict[str, Array] = field(default_factory=dict)  # Any number of each, by name
    log_q: Array | None = None  # (draw, index)
    log_abundance: Array | None = None  # (draw, year, index), which q scales
    index_sd: Array | None = None  # (draw, index value)
    deviations: Array | None = None  # (draw, year) of process error or recruitment
    diverged: Array | None = None  # (draw,) whether its MCMC transition diverged


@dataclass(frozen=True, kw_only=True, eq=False)
class Mode:
    """One of the rival answers of a posterior that has several peaks."""

    label: str  # What sets it apart, such as "following JPN".
    probability: float
    draws: Array  # (draw,) whether each draw belongs to it.


@dataclass(frozen=True, kw_only=True, eq=False)
class Estimate:
    """Draws of the stock's history and reference points. A point estimate is a single draw.

    Parameters
    ----------
    data : Observations
        The data that were fitted.
    biomass : (draw, year + 1) array
        At the start of each year, to one year past the last catch.
    msy, bmsy : (draw,) arrays
    b0 : (draw,) array, optional
        Unfished biomass. Default: twice `bmsy`, as in the Schaefer model.
    convergence : Convergence, optional
    chains : int, optional
        Number of MCMC chains, whose draws follow one another.

    Notes
    -----
    Forecasts follow the production curve through `msy`, `bmsy` and `b0`. Subclass and override
    `population` to use other dynamics.

    Examples
    --------
    >>> data = Observations.from_arrays([2001], catch=[10], indices=[1.0], se=0.2)
    >>> estimate = Estimate(data=data, biomass=[100, 95], msy=8, bmsy=80)
    >>> estimate.stock_ratio, estimate.fishing_ratio("H")
    (array([[1.25  , 1.1875]]), array([[1.]]))
    """

    data: Observations
    biomass: Array
    msy: Array
    bmsy: Array
    b0: Array | None = None
    convergence: Convergence = field(default_factory=Convergence)
    chains: int = 1

    def __post_init__(self) -> None:
        biomass = np.atleast_2d(np.asarray(self.biomass, dtype=float))
        if biomass.shape[1:] != (len(self.data.years) + 1,):
            raise FitError(
                f"biomass has shape {biomass.shape}; it needs a row for each draw and "
                f"{len(self.data.years) + 1} columns, to one year past the last catch"
            )
        object.__setattr__(self, "biomass", biomass)
        for name in ("biomass", "msy", "bmsy", "b0"):
            if getattr(self, name) is not None:
                values = np.asarray(getattr(self, name), dtype=float)
                if not (np.isfinite(values) & (values > 0)).all():
                    raise FitError(f"the estimate of {name} is not positive and finite")
                if name != "biomass":
                    if values.shape not in ((), (1,), (len(biomass),)):
                        raise FitError(f"{name} needs one value, or one for each row of biomass")
                    object.__setattr__(self, name, values + np.zeros(len(biomass)))
        if self.b0 is not None and (self.b0 <= self.bmsy).any():
            raise FitError("the estimate of b0 is not above bmsy")

    @property
    def catch(self) -> Array:
        """The catch in weight (draw or 1, year) that the estimator takes to be true."""
        return self.data.total_catch[None]

    @property
    def stock_ratio(self) -> Array:
        """B/Bmsy, or SB/SBmsy for an age-structured model (draw, year + 1)."""
        return self.biomass / self.bmsy[:, None]

    @property
    def bases(self) -> tuple[Basis, ...]:
        """The measures of fishing that this estimate has."""
        return ("H", "F")

    def fishing_ratio(self, basis: Basis) -> Array:
        """H, F or 1-SPR relative to its value at MSY (draw, year)."""
        if basis not in self.bases:
            raise InputError(f"this estimator has no {basis}; use {' or '.join(self.bases)}")
        return self._harvest_ratio(basis, slice(None))

    def _harvest_ratio(self, basis: Basis, years: slice) -> Array:
        harvest = self.catch[..., years] / self.biomass[:, :-1][:, years]
        hmsy = (self.msy / self.bmsy)[:, None]
        return (
            harvest / hmsy if basis == "H" else rate_from_harvest(harvest) / rate_from_harvest(hmsy)
        )

    def population(self) -> Population:
        """A fresh copy of the stock in the year after the last catch, ready to move forward."""
        b0 = 2 * self.bmsy if self.b0 is None else self.b0
        m = shape_from_bmsy_k(self.bmsy / b0)
        r = m * self.msy / self.bmsy
        return ProductionPopulation(b0, r, m, np.zeros(len(m)), self.biomass[:, -1])

    def details(self, rng: np.random.Generator) -> Details:
        """Parameters and fitted values, for diagnostics."""
        return Details()

    def modes(self) -> list[Mode]:
        """The rival answers that matter, the most probable first; empty if there is only one."""
        return []

    def limits_reached(self) -> list[str]:
        """A sentence for each bound or truncation that the draws are pressed against."""
        return []

    def cautions(self) -> list[str]:
        """What a user must know of this fit, even if it has converged."""
        return self.limits_reached()


def last_fishing_ratio(estimate: Estimate, basis: Basis) -> Array:
    """The last year (draw,) of `fishing_ratio`, on one of the estimate's `bases`."""
    if type(estimate).fishing_ratio is Estimate.fishing_ratio:  # Then skip the other years.
        return estimate._harvest_ratio(basis, slice(-1, None))[:, 0]
    return estimate.fishing_ratio(basis)[:, -1]


def rival_probability(estimate: Estimate) -> float:
    """The probability of all the modes that matter but the main one."""
    return sum((mode.probability for mode in estimate.modes()[1:]), 0.0)


@runtime_checkable
class Estimator(Protocol):
    """Anything with this method can assess the stock, inside the loop or outside it.

    An estimator that can give 1-SPR says so with an attribute `age_structured = True`.
    """

    def fit(self, data: Observations, options: FitOptions) -> Estimate:
        """Fit the data. To fail, raise `FitError` or return an unconverged estimate."""
        ...
