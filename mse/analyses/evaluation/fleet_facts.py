"""What the operating models assume about each fleet, gathered for the report to state."""

import json
import math
from collections import defaultdict

from operating_models.age_structured.history import AgeHistory
from operating_models.stock.discards import Share
from operating_models.truth.model import OperatingModel

BY_SIZE = "by size or sex"


class FleetFacts:
    """Every value that each setting takes in the cells of a grid."""

    def __init__(self) -> None:
        self._years: set[tuple[int, int]] = set()
        self._values: dict[str, dict[str, set[float | str]]] = defaultdict(lambda: defaultdict(set))

    def add(self, model: OperatingModel) -> None:
        """Take in one cell."""
        years = model.history.years[model.baseline_rows].tolist()
        self._years.add((years[0], years[-1]))
        for position, name in enumerate(model.history.fleets):
            for key, value in _facts(model, position, name).items():
                if isinstance(value, str) or math.isfinite(value):
                    self._values[name][key].add(value if isinstance(value, str) else float(value))

    def as_json(self) -> str:
        """`baseline_years`, a list of spans; and `fleets`, a list of values by fleet and key."""
        fleets = {
            name: {key: sorted(values, key=str) for key, values in own.items()}
            for name, own in self._values.items()
        }
        return json.dumps({"baseline_years": sorted(self._years), "fleets": fleets})


def _facts(model: OperatingModel, fleet: int, name: str) -> dict[str, float | str]:
    """NaN is what is not given."""
    fleets, history = model.implementation, model.history
    given = 1.0 if fleets.lethality_is_given[fleet] else math.nan
    facts: dict[str, float | str] = {
        "outside_tac": "yes" if fleets.outside[fleet] else "",
        "floor": fleets.floor[fleet],
        "ceiling": fleets.ceiling[fleet],
        "trend": fleets.trend[fleet],
        "discarded": 1 - fleets.kept[fleet],
        "at_vessel": given * (0.0 if math.isnan(own := fleets.at_vessel[fleet]) else own),
        "post_release": given * fleets.post_release[fleet],
        "mortality": given * fleets.lethality[fleet],
    }
    if isinstance(history, AgeHistory) and name in history.settings.discards:
        discards = history.settings.in_year(int(model.managed[0])).discards[name]
        kept = _share(discards.retention)
        facts |= {
            "discarded": kept if isinstance(kept, str) else 1 - kept,
            "at_vessel": _share(discards.at_vessel),
            "post_release": math.nan,
            "mortality": _share(discards.mortality),
        }
    return facts


def _share(share: Share | None) -> float | str:
    if share is None:
        return math.nan
    return share if isinstance(share, int | float) else BY_SIZE
