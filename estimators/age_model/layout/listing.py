"""Which numbers a fit estimates, and what each source of data is given by a setting."""

import math
from collections.abc import Iterator
from typing import Any

from estimators.age_model.layout.slots import POSITIVE, possible_values
from estimators.age_model.layout.unknowns import Unknown
from estimators.age_model.settings import AgeFitSettings
from operating_models.common.errors import InputError
from operating_models.common.priors import Lognormal
from operating_models.common.settings import Settings
from operating_models.common.variation import dotted
from operating_models.fishery.observations import Observations

# For a q that cannot be integrated out. It is as good as flat in log q.
VAGUE_Q = Lognormal(median=1.0, sd_log=30.0)


def setting_for(table: Settings, key: str, name: str) -> Any:
    """A setting that is one value or a table by name, for one name."""
    given = getattr(table, key)
    if not isinstance(given, dict):
        return given
    default = type(table).model_fields[key].get_default(call_default_factory=True)
    return given.get(name, None if isinstance(default, dict) else default)


def length_sources(data: Observations) -> list[str]:
    """The fleets and indices that have lengths."""
    return list(dict.fromkeys(series.source for series in data.lengths))


def theta_of(settings: AgeFitSettings, source: str) -> tuple[str, Any]:
    """The name of a source's theta, which may be another's, and its value, prior or None."""
    theta = setting_for(settings.length_errors, "theta", source)
    if not isinstance(theta, str):
        return f"theta[{source}]", theta
    shared = setting_for(settings.length_errors, "theta", theta)
    if shared is None or isinstance(shared, str):
        raise InputError(
            f"length_errors.theta: '{source}' shares that of '{theta}', which has none"
        )
    return f"theta[{theta}]", shared


def q_of(settings: AgeFitSettings, index: str) -> Any:
    """An index's q or its prior; None if it is found in closed form."""
    errors = settings.index_errors
    is_t = setting_for(errors, "degrees_of_freedom", index) is not None
    is_fitted = setting_for(errors, "weight", index) > 0
    needs_own = is_t and is_fitted and settings.conventions == "plain"
    return errors.q.get(index, VAGUE_Q if needs_own else None)


def _candidates(settings: AgeFitSettings, data: Observations) -> Iterator[Unknown]:
    as_synthesis = settings.conventions == "stock-synthesis"
    yield Unknown("r0", settings.r0, POSITIVE)
    yield Unknown("initial_f", settings.initial_f, POSITIVE)
    if settings.initial_catch and settings.initial_catch_sd:
        prior = Lognormal(median=settings.initial_catch, sd_log=settings.initial_catch_sd)
        yield Unknown("initial_catch", prior)
    for fleet, own in settings.equilibrium.items():
        yield Unknown(f"initial_f[{fleet}]", own.f, POSITIVE)
    yield Unknown("initial_regime", settings.initial_regime)
    for place, own_prior in settings.priors.items():
        soft_bounds = as_synthesis and place[0] in ("selectivity", "discards")
        yield Unknown(dotted(place), own_prior, possible_values(place), soft_bounds, place)
    for index in data.index_names:
        extra_sd = setting_for(settings.index_errors, "extra_sd", index)
        yield Unknown(f"extra_sd[{index}]", extra_sd, POSITIVE)
        yield Unknown(f"q[{index}]", q_of(settings, index), POSITIVE)
    for name, theta in dict(theta_of(settings, own) for own in length_sources(data)).items():
        yield Unknown(name, theta, (0.0, math.inf), as_synthesis)


def list_unknowns(settings: AgeFitSettings, data: Observations) -> list[Unknown]:
    """Every number that has a prior, with R0 first. Recruitment deviations are not among them."""
    return [own for own in _candidates(settings, data) if isinstance(own.prior, Settings)]
