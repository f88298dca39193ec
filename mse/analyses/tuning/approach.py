"""Foretelling the answer on many replicates, while running each of them only once.

The answer must be run on every replicate, and each miss costs all those runs again. So the new
replicates come in groups, each run at the value that those before it point to. Moved along the
curve's slope, together they show where the whole will meet the level. This is only a guess: the
answer, its error and every refusal come from trials on all the replicates.
"""

import math
from typing import NamedTuple

from mse.analyses.tuning.precision import Precision
from mse.analyses.tuning.search import rounded_within
from mse.analyses.tuning.trials import Trial, Trials

GROWTH = 3  # Of the replicates, with each group.
SPARE = 1.05  # The need is judged from the very replicates that will be used, but at other values.


class Guess(NamedTuple):
    """Where to start a round, and with how many replicates for each operating model."""

    value: float
    replicates: int


def approach(
    trials: Trials, start: Trial, name: str, asked: Precision, slope: float, counts: range
) -> Guess:
    """Go on from a solved round until an objective looks precise enough, within `counts`."""
    groups, value, count, most = [start], start.value, len(start.replicates), counts[-1]
    while True:
        shares = [len(own.replicates) / count for own in groups]
        readings = [own.readings[name] for own in groups]
        margin = sum(
            share * (reading.margin + slope * (value - own.value))
            for share, reading, own in zip(shares, readings, groups, strict=True)
        )
        value = rounded_within(
            value + (asked.tolerance / 2 - margin) / slope, trials.problem.bounds
        )
        noise = math.hypot(*(share * r.noise for share, r in zip(shares, readings, strict=True)))
        floor = sum(share * r.floor for share, r in zip(shares, readings, strict=True))
        pooled = readings[0]._replace(
            se=math.hypot(noise, floor), noise=noise, counted=sum(r.counted for r in readings)
        )
        needed = max(SPARE * count * asked.replicate_factor(pooled), counts[0])
        # A need beyond the cap is for a whole round to confirm, and refuse.
        if needed <= count or needed > SPARE * most or count + 2 > most:
            return Guess(value, count)
        stop = min(max(math.ceil(needed), count + 2), most)  # One replicate shows no spread.
        if stop > 1.25 * GROWTH * count:
            stop = GROWTH * count
        group = trials.group(value, range(count, stop))
        reading, count = group.readings[name], stop
        if group.failure or not math.isfinite(reading.margin + reading.noise):
            return Guess(value, count)
        groups.append(group)
