"""The ASPM's likelihood by the operating model's dynamics, which share no kernel with a fit's."""

from typing import NamedTuple

import numpy as np

from estimators.age_model.posterior import catch_history
from operating_models.dynamics.history import Replay


class Replayed(NamedTuple):
    history: object
    replay: Replay
    log_likelihood: np.ndarray  # Minus infinity where the catch cannot be taken.


def replayed(aspm, data, r0, initial=0.0, deviations=None):
    history, (years, columns) = catch_history(aspm, data), data.observed
    gears = [
        (aspm.curve_name(fleet, aspm.fleets.get(fleet)), in_numbers)
        for fleet, in_numbers in zip(data.fleets, data.in_numbers, strict=True)
    ]
    assert not (aspm.discards or aspm.catchability), "these would set fleets of one curve apart"
    history = history.merged(np.array([[*dict.fromkeys(gears)].index(own) for own in gears]))
    deviations = np.zeros((1, len(data.years))) if deviations is None else deviations
    unknowns = {"r0": r0, "initial": initial + 0 * r0}
    replay = history.replay(unknowns, np.pad(deviations, ((0, 0), (0, 1))))
    abundance = np.maximum(replay.path.abundance[:, years, columns], 1e-100)
    ratios, total = np.log(data.indices[years, columns] / abundance), 0.0
    for index in np.unique(columns):
        own, precision = ratios[:, columns == index], data.se[years[columns == index], index] ** -2
        total -= (own - (own @ precision / precision.sum())[:, None]) ** 2 @ precision / 2
    return Replayed(history, replay, np.where(replay.infeasibility == 0, total, -np.inf))
