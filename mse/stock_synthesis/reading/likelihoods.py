"""The parts of a run's objective and their weights, as its report gives them."""

import re

import numpy as np

from mse.stock_synthesis.report_file import ReportFile, as_numbers


class Likelihoods:
    """The LIKELIHOOD and Input_Variance_Adjustment tables. Lambdas are those of the last phase."""

    def __init__(self, report: ReportFile) -> None:
        start = report.find(r"LIKELIHOOD(\s|$)") or 0
        end = report.find(r"PARAMETERS(\s|$)", start) or start
        self._rows: dict[str, list[float]] = {}
        for words in filter(None, map(str.split, report.lines[start:end])):
            name = re.sub(r"[:;]", "", words[0]).lower()
            self._rows.setdefault(name, as_numbers(words[1:]).tolist())
        self.size_methods = [
            name.replace("_like", "") for name in self._rows if name.startswith("sizefreq_like")
        ]
        self.has_equilibrium_by_fleet = "init_equ_like" in self._rows

    def total(self, component: str) -> float:
        """A component times its lambda; 0 if the run has none."""
        return self._at(component, 0, 0.0)

    def weight(self, component: str) -> float:
        """The lambda of a component that is not by fleet."""
        return self._at(component, 1, 1.0)

    def fleet_weight(self, kind: str, fleet: int) -> float:
        """A fleet's lambda for `surv`, `length`, `init_equ`, or a size method, as `sizefreq_1`."""
        default = self.weight("equil_catch") if kind == "init_equ" else 1.0
        return self._at(_row_name(kind, "lambda"), fleet, default)

    def fleet_total(self, kind: str, fleet: int) -> float:
        """Likewise, its component times that lambda. NaN if the report does not give it."""
        return self.fleet_weight(kind, fleet) * self._at(_row_name(kind, "like"), fleet, np.nan)

    def fits(self, kind: str, fleet: int) -> bool:
        """Whether a fleet has data of some kind, such as `disc`, with any weight."""
        return bool(np.nan_to_num(self.fleet_total(kind, fleet)))

    def size_multiplier(self, kind: str, fleet: int) -> float:
        """The variance adjustment of a fleet's sample sizes."""
        row = "lencomp" if kind == "length" else "generalized_sizecomp"
        return self._at(f"effn_mult_{row}", fleet - 1, 1.0)

    def _at(self, name: str, position: int, default: float) -> float:
        row = self._rows.get(name, [])
        return row[position] if position < len(row) and np.isfinite(row[position]) else default


def _row_name(kind: str, quantity: str) -> str:
    return re.sub(r"(_\d+)?$", rf"_{quantity}\1", kind, count=1)
