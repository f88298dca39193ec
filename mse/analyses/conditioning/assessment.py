"""The scenario's own assessment of the real data, for the operating models to be set beside."""

import warnings
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from estimators.protocol import LAST_CATCH_YEAR, Estimator
from mse.analyses.conditioning.survey import Summary, summary
from mse.assembly.plugins import Plugins
from mse.assembly.procedures import ProcedureBuilder
from mse.management.assessment import Assessor
from mse.results.start.comparison import PERCENTILES
from mse.scenario.loading import Scenario
from mse.storage.fingerprint import fingerprint
from operating_models.common.errors import InputError, InputWarning
from operating_models.fishery.observations import Observations


class Assessed(NamedTuple):
    """Plain values, so that an output folder can keep them as JSON."""

    last_year: Summary
    by_year: dict[str, list[list[float]]]  # (year, percentile) of each quantity.
    problem: str = ""  # Why there is no estimate.
    failed: bool = False  # Whether there should have been one.


@dataclass(frozen=True)
class Comparison:
    """The fit to make, or else the reason that there is none."""

    name: str = ""
    estimator: Estimator | None = None
    data: Observations | None = None
    seed: int = 0
    instead: Assessed = field(default_factory=lambda: Assessed({}, {}))

    def fingerprint(self) -> str:
        """Equal for fits that would be the same."""
        return fingerprint(
            self.name, self.estimator, self.data and self.data.digest(), self.instead
        )

    def fit(self) -> Assessed:
        """A fit of the quality of those in the loop."""
        if self.estimator is None or self.data is None:
            return self.instead
        found = Assessor(self.seed).assess(self.estimator, self.data, shared=False)
        if (estimate := found.estimate) is None:
            return Assessed({}, {}, f"The fit of '{self.name}' failed: {found.failure}", True)
        series = {
            "sb_sbmsy": estimate.stock_ratio[:, : LAST_CATCH_YEAR + 1],
            "biomass": estimate.biomass[:, : LAST_CATCH_YEAR + 1],
        }
        if "H" in estimate.bases:
            series["h_hmsy"] = estimate.fishing_ratio("H")
        draws = {name: values[:, -1] for name, values in series.items()}
        draws |= {"msy": estimate.msy, "hmsy": estimate.msy / estimate.bmsy}
        return Assessed(
            summary(draws | ({} if estimate.b0 is None else {"b0": estimate.b0})),
            {
                key: np.percentile(own, PERCENTILES, axis=0).T.tolist()
                for key, own in series.items()
            },
        )


def plan_comparison(
    scenario: Scenario, plugins: Plugins, chosen: str | Estimator | None = None
) -> Comparison:
    """Plan to fit the chosen estimator, or else the first, to the scenario as written.

    One that was chosen must be valid. The first may not be, since the command has no other use
    for it.
    """
    builder, name = ProcedureBuilder(plugins), next(iter(scenario.settings.estimators), "")
    if chosen is not None:
        name = chosen if isinstance(chosen, str) else type(chosen).__name__
        builder = (
            builder if isinstance(chosen, str) else replace(builder, estimators={name: chosen})
        )
        builder.estimator(scenario, name)
    if not name:
        return _without("The scenario has no estimator")
    if scenario.settings.data and scenario.settings.data.effort:
        return _without("The history is simulated from effort, so there are no real data to assess")
    no_data, has_data = "There are no real indices or lengths to assess", True
    try:
        with warnings.catch_warnings():  # They are for the commands that use this estimator.
            warnings.simplefilter("ignore", InputWarning)
            data = scenario.data
            has_data = bool(np.isfinite(data.indices).any() or data.lengths)
            estimator = builder.estimator(scenario, name)
            if hasattr(estimator, "check"):  # It may be made for catch alone.
                estimator.check(data)
            elif not has_data and chosen is None:
                return _without(no_data)
    except InputError as error:
        if not has_data:
            return _without(no_data)
        return _without(f"'{name}' cannot be fitted to the real data: {error}", name)
    return Comparison(name, estimator, data, scenario.settings.seed)


def _without(reason: str, failed: str = "") -> Comparison:
    return Comparison(failed, instead=Assessed({}, {}, reason.rstrip("."), bool(failed)))
