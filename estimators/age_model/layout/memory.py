"""The kernels' workspace as one piece of memory.

Each set of lanes then lies in one line of the CPU's cache, and a kernel can copy out any part of
the workspace that it is given the row numbers of.
"""

from typing import NamedTuple

import numpy as np

from estimators.age_model.kernels import arrays as at
from operating_models.common.settings import Array

LINE_BYTES = 64
WITHOUT_LANES = ("switches", "weights", "walls")


class Places(NamedTuple):
    """In place of each array that has lanes, its rows of `Target.memory`."""

    work: at.Work
    report: at.Report


def packed(target: at.Target) -> tuple[at.Target, Places]:
    """The target with its workspace copied into a new memory, and where each part now is."""
    parts = target.work._asdict() | target.report._asdict()
    arrays = {name: own for name, own in parts.items() if name not in WITHOUT_LANES}
    size = sum(own.size for own in arrays.values())
    room = np.empty(size + at.LANES)
    skipped = -room.ctypes.data % LINE_BYTES // room.itemsize
    memory, first = room[skipped : skipped + size].reshape(-1, at.LANES), 0
    places: dict[str, Array] = dict.fromkeys(WITHOUT_LANES, np.empty(0))
    for name, own in arrays.items():
        end = first + own.size // at.LANES
        parts[name] = memory[first:end].reshape(own.shape)
        parts[name][...] = own
        places[name], first = np.arange(first, end).reshape(own.shape[:-1]), end

    def split(named: dict[str, Array]) -> Places:
        work = at.Work(*(named[name] for name in at.Work._fields))
        return Places(work, at.Report(*(named[name] for name in at.Report._fields)))

    work, report = split(parts)
    return target._replace(work=work, report=report, memory=memory), split(places)
