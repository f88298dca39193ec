"""What a rule may advise, and which of a procedure's measures its estimate puts in force."""

import json
import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from operating_models.dynamics.population import Population
from operating_models.fishery.implementation import Effort
from operating_models.measures.settings import MEASURES, Measure


class Advice(NamedTuple):
    """What a rule returns to put measures in force until its next advice.

    Attributes
    ----------
    tac : float or Effort, optional
        What it would otherwise return. Default: no TAC, and the fleets keep their baseline effort.
    measures : list of measures from `mse.measures`
        They add to the procedure's own.

    Examples
    --------
    >>> from mse.measures import SizeLimit
    >>> Advice(1500, measures=[SizeLimit(minimum=180)]).tac
    1500
    """

    tac: float | Effort | None = None
    measures: Sequence[Measure] = ()


def checked(given: object) -> tuple[float | Effort, tuple[Measure, ...]]:
    """The TAC or effort, and the measures, in whatever a rule returned."""
    if given is None:
        raise TypeError("advise returned nothing; it must return a TAC, an Effort or an Advice")
    if isinstance(given, Measure | list):
        raise TypeError("to give measures, return mse.Advice(tac, measures=[...])")
    measures: tuple[Measure, ...] = ()
    if isinstance(given, Advice):
        listed = [given.measures] if isinstance(given.measures, Measure) else given.measures
        given, measures = Effort(1.0) if given.tac is None else given.tac, tuple(listed)
    for own in measures:
        if not isinstance(own, MEASURES):
            raise TypeError(f"a measure must be an object of mse.measures, not {own!r}")
        if own.status_below is not None:
            raise ValueError("a rule's own measures take no status_below. Return them when due")
    if isinstance(given, Effort) and given.reference not in ("recent", "msy"):
        raise ValueError(f"an Effort's reference is 'recent' or 'msy', not {given.reference!r}")
    amount = float(given.multiple if isinstance(given, Effort) else given)  # type: ignore[arg-type]
    if not 0 <= amount < math.inf:
        raise ValueError(f"it advised {amount}, which is not a finite number of 0 or more")
    return given if isinstance(given, Effort) else amount, measures


def in_force(
    measures: Mapping[str, Measure],
    before: Collection[str],
    population: Population | None,
    steps: dict[str, float],
) -> dict[str, Measure]:
    """The measures for the next cycle. With no estimate, those in force `before` stay so."""
    found = {}
    for name, own in measures.items():
        if own.status_below is None or population is None:
            is_on = own.status_below is None or name in before
        else:
            status = float(np.median(population.status(own.reference)))
            steps[status_step(name, own)] = status
            is_on = status < ((name in before and own.lifted_at) or own.status_below)
        if is_on:
            found[name] = own
    return found


def status_step(name: str, measure: Measure) -> str:
    """The step of a decision that holds the status by which a measure was switched."""
    return f"median stock status for '{name}', relative to {measure.reference}"


def in_words(measure: Measure) -> str:
    """A measure and its settings, for readers."""
    keys = measure.model_dump(exclude={"type", "fleets"}, exclude_defaults=True)
    listed = ", ".join(f"{key} {json.dumps(own, ensure_ascii=False)}" for key, own in keys.items())
    fleets = f" for {', '.join(measure.fleets)}" if measure.fleets else ""
    return measure.type.replace("-", " ") + fleets + f" ({listed})" * bool(listed)
