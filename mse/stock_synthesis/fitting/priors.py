"""A parameter's bounds and prior, as one of our priors."""

import math
from typing import NamedTuple

from scipy import special

from mse.scenario.editing import Raw
from mse.stock_synthesis.reading.parameters import Parameter


class Link(NamedTuple):
    """How one of our numbers follows from a parameter: times `factor`, after any `function`."""

    function: str = ""  # Or `exp`, or `expit`.
    factor: float = 1.0
    least: float = -math.inf  # Our number can be no less.

    def __call__(self, value: float) -> float:
        """Our number."""
        if self.function == "exp":
            value = math.exp(max(min(value, 600), -600))
        return self.factor * (float(special.expit(value)) if self.function == "expit" else value)


def has_prior(parameter: Parameter) -> bool:
    """Whether more than its bounds is known of it."""
    return parameter.prior not in ("no_prior", "dev", "")


def is_exact(parameter: Parameter, link: Link) -> bool:
    """Whether `prior_of` gives the run's prior, and not just one like it."""
    is_rescaled = link.function == "exp" and link.factor != 1
    return not has_prior(parameter) or not (is_rescaled or link.function == "expit")


def prior_of(parameter: Parameter, link: Link) -> Raw:
    """The prior on our number. With none in the run, it is flat between the bounds."""
    low, high = sorted((link(parameter.low), link(parameter.high)))
    if link.function == "exp":
        if has_prior(parameter) and link.factor == 1:
            return {"dist": "exp", "of": prior_of(parameter, Link())}
        return _rounded({"dist": "log-uniform", "low": low, "high": high})
    if link.function == "expit" and parameter.prior == "normal":
        return _like_a_normal_logit(parameter)
    kind = parameter.prior if is_exact(parameter, link) else ""
    mean, sd = link(parameter.centre), abs(link.factor) * parameter.spread
    limits = {"low": max(low, link.least), "high": high}
    table: Raw
    if kind == "normal":
        table = {"dist": "normal", "mean": mean, "sd": sd}
    elif kind == "sym_beta":
        table, limits["low"] = {"dist": "scaled-beta", "strength": parameter.spread}, low
    elif kind == "full_beta":
        table, limits["low"] = {"dist": "scaled-beta", "mean": mean, "sd": sd}, low
    elif kind == "gamma":
        table, limits["low"] = {"dist": "gamma", "mean": mean, "sd": sd}, max(low, 0.0)
    elif kind.startswith("log_norm"):
        shift = 0.0 if kind == "log_norm" else parameter.spread**2 / 2
        median = link(math.exp(parameter.centre - shift))
        table = {"dist": "lognormal", "median": median, "sd_log": parameter.spread}
        limits = limits if low > 0 else {"high": high}
    elif kind in ("no_prior", ""):
        table = {"dist": "uniform"}
    else:
        raise ValueError(f"{parameter.label} has a kind of prior that is not known, {kind}")
    return _rounded(table | limits)


def _like_a_normal_logit(parameter: Parameter) -> Raw:
    """The beta with the same mode, and the same curvature there."""
    mode = float(special.expit(parameter.centre))
    size = 1 / (parameter.spread**2 * mode * (1 - mode))
    mean = (size * mode + 1) / (size + 2)
    sd = math.sqrt(mean * (1 - mean) / (size + 3))
    return _rounded({"dist": "scaled-beta", "mean": mean, "sd": sd, "low": 0.0, "high": 1.0})


def _rounded(table: Raw) -> Raw:
    return {
        key: float(f"{value:.7g}") if isinstance(value, float) else value
        for key, value in table.items()
    }
