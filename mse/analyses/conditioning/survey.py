"""One operating model in summary: its status, its prior and posterior, and what set its scale.

It rests on a fixed number of the model's first replicates, however few the command asks for.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import reduce
from operator import getitem
from typing import Any, NamedTuple

import numpy as np

from mse.conditioning.draws import condition, joined
from mse.conditioning.fits import Draws, final_depletion, final_states
from mse.conditioning.from_priors import prior_draws
from mse.conditioning.unconditioned import UnconditionedModel
from mse.results.start.comparison import PERCENTILES, STATED
from mse.results.start.scale import ScaleEvidence
from operating_models.age_structured.history import AgeHistory
from operating_models.age_structured.settings import STATUS_KEYS
from operating_models.common.errors import InputError
from operating_models.common.priors import Distribution, quantile
from operating_models.common.random_streams import stream
from operating_models.common.settings import Array
from operating_models.common.variation import dotted
from operating_models.dynamics.history import History
from operating_models.dynamics.trajectory import BIOMASS
from operating_models.stock.at_age import unfished_cells
from operating_models.truth.references import TrueReferences
from operating_models.truth.settings import AgeStructured

FROM_POOL = 1000  # Pasts, of which the scale is needed. They are mere picks from the pool.
REPLAYED = 300  # Of those, the ones whose status is worked out.
ONE_BY_ONE = 100  # Pasts, where each takes a search of its own, or a stock of its own.
WITH_ESTIMATED_VALUES = 300
PRIOR_DRAWS, PRIOR_STOCKS = 4000, 50
LEAST_PRIOR_DRAWS = 100  # Within a depletion range.

Summary = dict[str, list[float]]  # The `PERCENTILES` of each quantity.


class Survey(NamedTuple):
    """Plain values, so that an output folder can keep them as JSON."""

    model: Summary
    prior: Summary
    checks: dict[str, float]  # By the name of the variable in the results.


def summary(draws: Draws) -> Summary:
    """The percentiles of each quantity."""
    return {name: np.percentile(own, PERCENTILES).tolist() for name, own in draws.items()}


def survey(
    unconditioned: UnconditionedModel, seed: int, replicates: list[int]
) -> tuple[Survey, Draws | None]:
    """The summary; and the pasts of `replicates` too, if they come from the same fit."""
    if unconditioned.is_fitted and not unconditioned.has_own_values:
        count = _count(unconditioned)
        draws = condition(unconditioned, seed, [*range(count), *replicates])
        surveyed, own = _rows(draws, slice(count)), _rows(draws, slice(count, None))
        with suppress(InputError):  # If it is true of the replicates too, they will say so.
            return _summarise(unconditioned, surveyed, seed), own
        return Survey({}, {}, {}), own
    is_central = unconditioned.is_fitted  # A fit for each of many replicates would take minutes.
    try:
        model = _at_central_values(unconditioned) if is_central else unconditioned
        found = _summarise(model, condition(model, seed, range(_count(model))), seed)
    except InputError:  # The replicates may yet have pasts. If not, drawing them says why.
        return Survey({}, {}, {}), None
    return found._replace(checks=found.checks | {"start_is_central": float(is_central)}), None


def _count(unconditioned: UnconditionedModel) -> int:
    if not unconditioned.is_fitted:
        return ONE_BY_ONE
    return WITH_ESTIMATED_VALUES if unconditioned.estimated else FROM_POOL


def _rows(draws: Draws, rows: slice | Array) -> Draws:
    return {key: values[rows].copy() for key, values in draws.items()}


def _at_central_values(unconditioned: UnconditionedModel) -> UnconditionedModel:
    """The model with a central value for each prior on biology or gear that is not estimated."""
    settings = unconditioned.settings
    assert isinstance(settings, AgeStructured)
    central: Any = settings.central_tables
    drawn = [place for place in settings.priors if place not in unconditioned.estimated]
    return unconditioned.with_values({own: reduce(getitem, own, central) for own in drawn})


def _summarise(unconditioned: UnconditionedModel, draws: Draws, seed: int) -> Survey:
    model = unconditioned.model
    if model.parameters:
        stocks = [model.with_values(values).history for values in draws["values"]]
        each = [(own, _rows(draws, slice(n, n + 1))) for n, own in enumerate(stocks)]
        status = joined([_status(*pair) for pair in each])
        b0 = np.concatenate([_unfished_biomass(*pair) for pair in each])
        draws = draws | dict(zip(model.parameters, draws["values"].T, strict=True))
    else:
        status = _status(model.history, _rows(draws, slice(REPLAYED)))
        b0 = _unfished_biomass(model.history, draws)
    prior = _prior(unconditioned, stream(seed, model.name, "survey"))
    uncertain = [key for key, own in prior.items() if key in draws and own.size and np.ptp(own)]
    checks = {}
    if unconditioned.is_fitted and len(prior.get("b0", ())) >= LEAST_PRIOR_DRAWS:
        settings = unconditioned.settings
        stated = settings.scale if isinstance(settings, AgeStructured) else settings.K
        is_fixed = not isinstance(stated, Distribution)
        checks = {"scale_is_fixed": float(is_fixed)}
        checks |= {} if is_fixed else _evidence(prior, draws | {"b0": b0})._asdict()
    names = {key: key for key in uncertain}
    if "initial" in names:
        by_catch = getattr(unconditioned.settings, "initial_catch", None)
        names["initial"] = "initial_catch" if by_catch else "initial_f"
    before = {}
    if len(prior.get("b0", ())) >= LEAST_PRIOR_DRAWS:
        before = summary({name: prior[key] for key, name in (names | {"b0": "b0"}).items()})
    if getattr(unconditioned.settings, "current_depletion", None) is None:
        del status["current_depletion"]
    after = summary(status | {"b0": b0} | {name: draws[key] for key, name in names.items()})
    return Survey(after, before | _stated_prior(unconditioned), checks)


def _stated_prior(unconditioned: UnconditionedModel) -> Summary:
    """A prior on MSY or status, as it was written. The data can move it and leave scale alone."""
    settings = unconditioned.settings
    if not isinstance(settings, AgeStructured) or settings.scale_key not in STATED:
        return {}
    levels = quantile(settings.scale, np.array(PERCENTILES) / 100)
    return {STATED[settings.scale_key]: levels.tolist()}


def _evidence(prior: Draws, posterior: Draws) -> ScaleEvidence:
    """That of unfished biomass; or of R0 if it is weaker, as when the data narrow only M."""
    found = [ScaleEvidence.of(prior[key], posterior[key]) for key in ("b0", "r0") if key in prior]
    return max(found, key=lambda own: np.fmax(own.scale_width_ratio, own.scale_tail_ratio))


def _status(history: History, draws: Draws) -> Draws:
    """As a `Replicate` has it in the last catch year, but for many draws at once."""
    replay = history.replay(draws, np.pad(draws["deviations"], ((0, 0), (0, 1))))
    references = TrueReferences(
        replay.population, history.fleet_pattern(replay.path), history.regime
    )
    points, last = references.points(history.years[-1:]), replay.path.annual[:, -1:]
    return {
        "sb_sbmsy": points.stock_ratio(last)[:, 0],
        "h_hmsy": points.fishing_ratio(last, "H")[:, 0],
        "msy": points.msy,
        "hmsy": points.hmsy,
        "biomass": last[:, 0, BIOMASS],
        "current_depletion": final_depletion(history, draws, last),
    }


def _unfished_biomass(history: History, draws: Draws) -> Array:
    if isinstance(history, AgeHistory):
        return np.asarray(draws["r0"] * (unfished_cells(history.stock) @ history.stock.weight))
    return draws["K"]


def _prior(unconditioned: UnconditionedModel, rng: np.random.Generator) -> Draws:
    """Draws from before the data. A depletion range is an assumption too, and so is part of it."""
    parts = []
    for own, values, count in _prior_stocks(unconditioned, rng):
        history, depletion = own.model.history, own.settings.depletion
        draws = prior_draws(own, count, rng)
        draws |= {name: np.full(count, value) for name, value in values.items()}
        draws["b0"] = _unfished_biomass(history, draws)
        # No R0 gives a stated status to a past that cannot take the catch.
        if depletion or getattr(own.settings, "scale_key", None) in STATUS_KEYS:
            draws = _rows(draws, final_states(history, draws, depletion).usable)
        parts.append({key: column for key, column in draws.items() if column.ndim == 1})
    return joined(parts) if parts else {}


def _prior_stocks(
    unconditioned: UnconditionedModel, rng: np.random.Generator
) -> Iterator[tuple[UnconditionedModel, dict[str, float], int]]:
    """Models with no priors on biology or gear, each with its values and its share of the draws."""
    settings = unconditioned.settings
    if not (isinstance(settings, AgeStructured) and settings.priors):
        yield unconditioned, {}, PRIOR_DRAWS
        return
    # Each prior is covered evenly, since there are so few stocks.
    levels = {
        place: (rng.permutation(PRIOR_STOCKS) + 0.5) / PRIOR_STOCKS for place in settings.priors
    }
    for n in range(PRIOR_STOCKS):
        values = {at: float(prior.quantile(levels[at][n])) for at, prior in settings.priors.items()}
        with suppress(InputError):  # Conditioning leaves out impossible values too.
            own = unconditioned.with_values(values)
            yield own, {dotted(at): v for at, v in values.items()}, PRIOR_DRAWS // PRIOR_STOCKS
