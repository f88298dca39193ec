"""The unknowns that have priors of their own, and the scale on which they are searched and sampled.

Each has a position on an unbounded scale, a variable between limits, and a value. The variable is
the one whose density the prior states: the logarithm for a lognormal, and otherwise the value.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from estimators.age_model.kernels import arrays as at
from estimators.sampling.hmc import BEND
from operating_models.common import priors, signed_priors
from operating_models.common.errors import InputError
from operating_models.common.settings import Array
from operating_models.common.variation import Place

SOFT_BOUNDS = 0.001  # The strength of Stock Synthesis's symmetric beta on each gear parameter.
IN_LOGS = (priors.Lognormal, priors.LogUniform)


class Unknown(NamedTuple):
    """One number to estimate."""

    name: str
    prior: Any  # One of `signed_priors.AnyPrior`.
    possible: tuple[float, float] = (-math.inf, math.inf)  # The values that the model can take.
    soft_bounds: bool = False
    place: Place = ()  # In the tables of biology and gear, if it is there.


def _terms(prior: Any) -> tuple[dict[int, float], float]:
    """A prior's columns of the table, and the constant that Stock Synthesis has in its cost."""
    if isinstance(prior, priors.Lognormal | priors.Normal | priors.Empirical):
        mean, sd = prior.coefficients
        return {at.MEAN: mean, at.PRECISION: 1 / sd}, 0.0
    if isinstance(prior, signed_priors.SignedNormal):
        return {at.MEAN: prior.mean, at.PRECISION: 1 / prior.spread}, 0.0
    if isinstance(prior, signed_priors.Gamma):
        shape, scale = prior.shape_and_scale
        constant = math.lgamma(shape) + shape * math.log(scale)
        return {at.ABOVE: 1 - shape, at.LINEAR: 1 / scale}, constant
    if isinstance(prior, priors.InverseGamma):
        constant = math.lgamma(prior.shape) - prior.shape * math.log(prior.scale)
        return {at.ABOVE: prior.shape + 1, at.INVERSE: prior.scale}, constant
    if isinstance(prior, priors.Beta):
        (a, b), floor, ceiling, centre = prior.coefficients, 0.0, 1.0, prior.mean
    elif isinstance(prior, signed_priors.ScaledBeta):
        (a, b), centre = prior.shapes, prior.centre
        # Stock Synthesis's margin would swamp a prior on a small number, such as a q.
        margin = min(at.SOFT_MARGIN, 1e-3 * (prior.high - prior.low))
        floor, ceiling = prior.low - margin, prior.high + margin
    else:
        return {}, 0.0
    constant = (a - 1) * math.log(centre - floor) + (b - 1) * math.log(ceiling - centre)
    return {at.ABOVE: 1 - a, at.BELOW: 1 - b, at.FLOOR: floor, at.CEILING: ceiling}, constant


def _variable(row: Array, value: Array) -> Array:
    """The variable at some values, which is minus infinity where a logarithm has none."""
    with np.errstate(divide="ignore"):
        for _ in range(int(row[at.EXPS])):
            value = np.log(np.maximum(value, 0.0))
    if row[at.IS_EMPIRICAL]:
        return priors.piecewise_linear(value, row[at.KNOTS : at.MEAN], priors.SCORES)[0]
    return value


def _row(unknown: Unknown) -> tuple[Array, float]:
    row, prior = np.zeros(at.PRIOR_COLUMNS), unknown.prior
    if isinstance(prior, signed_priors.Exponentiated):
        row[at.EXPS], prior = 1, prior.of
    if isinstance(prior, priors.Empirical):
        row[at.IS_EMPIRICAL], row[at.KNOTS : at.MEAN] = 1, prior.log_values
    terms, constant = _terms(prior)
    row[list(terms)] = list(terms.values())

    if isinstance(prior, priors.Distribution):
        stated = np.array(prior.support)
    else:
        least = 0.0 if isinstance(prior, signed_priors.Gamma) else -math.inf
        stated = np.array([least if prior.low is None else prior.low, math.inf])
        stated[1] = math.inf if prior.high is None else prior.high
    outer, row[at.EXPS] = row[at.EXPS], isinstance(prior, (*IN_LOGS, priors.Empirical))
    limits = _variable(row, stated)
    lower, middle, upper = _variable(row, prior.quantile(np.array([0.16, 0.5, 0.84])))
    row[at.EXPS] += outer
    possible = _variable(row, np.array(unknown.possible))
    low, high = max(limits[0], possible[0]), min(limits[1], possible[1])
    if not low < middle < high:
        raise InputError(
            f"{unknown.name}: most of its prior lies outside the possible values, "
            f"{unknown.possible[0]:g} to {unknown.possible[1]:g}"
        )
    row[[at.CENTRE, at.LOW, at.HIGH]] = middle, low, high
    row[at.SCALE] = max(min((upper - lower) / 2, (high - low) / 3), 1e-12)
    row[at.SOFT_BOUNDS] = SOFT_BOUNDS * (unknown.soft_bounds and math.isfinite(high - low))
    return row, constant


@dataclass(frozen=True, eq=False)
class Unknowns:
    """Several unknowns. Arrays of their positions, variables or values end in an axis of them."""

    members: tuple[Unknown, ...]
    table: Array  # (unknown, column), as the kernels take it
    constants: Array  # (unknown,) of the priors' costs

    @classmethod
    def of(cls, members: list[Unknown]) -> "Unknowns":
        """Tabulate their priors."""
        rows = [_row(own) for own in members]
        table = np.reshape([row for row, _ in rows], (len(rows), at.PRIOR_COLUMNS))
        return cls(tuple(members), table, np.array([constant for _, constant in rows]))

    @property
    def soft_constant(self) -> float:
        """What makes the soft bounds cost nothing in the middle of each range."""
        soft = self.table[self.table[:, at.SOFT_BOUNDS] > 0]
        return float(2 * SOFT_BOUNDS * np.log((soft[:, at.HIGH] - soft[:, at.LOW]) / 2).sum())

    def _scaled_limits(self) -> Array:
        return (self.table[:, [at.LOW, at.HIGH]].T - self.table[:, at.CENTRE]) / self.scales

    @property
    def scales(self) -> Array:
        """About each prior's SD, in its variable."""
        return self.table[:, at.SCALE]

    def variables(self, positions: Array) -> Array:
        """The variables at some positions, as `prior_kernel.constrain` gives them."""
        (low, high), u = self._scaled_limits(), positions
        ramps = np.logaddexp(0, (low - u) / BEND) - np.logaddexp(0, (u - high) / BEND)
        inside = self.table[:, at.CENTRE] + self.scales * (u + BEND * ramps)
        return np.clip(inside, self.table[:, at.LOW], self.table[:, at.HIGH])

    def slopes(self, positions: Array) -> Array:
        """The slope of each variable in its position."""
        (low, high), u = self._scaled_limits(), positions
        product = special.expit((u - low) / BEND) * special.expit((high - u) / BEND)
        return self.scales * product * -np.expm1((low - high) / BEND)

    def positions(self, variables: Array) -> Array:
        """The inverse of `variables`. One on or beyond a limit is put just inside it."""
        (low, high), y = self._scaled_limits(), variables - self.table[:, at.CENTRE]
        y = np.clip(y / self.scales, low + 1e-9, high - 1e-9)
        return y + BEND * np.log(np.expm1((low - y) / BEND) / np.expm1((y - high) / BEND))

    def values(self, variables: Array) -> Array:
        """The values of some variables."""
        values = np.array(variables, dtype=float)
        for n, row in enumerate(self.table):
            if row[at.IS_EMPIRICAL]:
                knots = row[at.KNOTS : at.MEAN]
                values[..., n] = priors.piecewise_linear(values[..., n], priors.SCORES, knots)[0]
            for _ in range(int(row[at.EXPS])):
                values[..., n] = np.exp(np.minimum(values[..., n], 700))
        return values

    def variables_at(self, values: Array) -> Array:
        """The inverse of `values`."""
        variables = np.array(values, dtype=float)
        for n, row in enumerate(self.table):
            variables[..., n] = _variable(row, variables[..., n])
        return variables
