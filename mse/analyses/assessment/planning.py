"""The estimator and data of each fit that an assessment makes, checked before any fitting."""

from dataclasses import dataclass
from typing import NamedTuple

from estimators.protocol import Estimator
from mse.analyses.assessment.fitting import PlannedFit
from mse.assembly.plugins import Paths, Plugins
from mse.assembly.procedures import ProcedureBuilder
from mse.audit.findings import Audit, report
from mse.audit.plausibility import warn_of_units
from mse.audit.sections import audit_grid, audit_interim, audit_life_history
from mse.audit.stock import audit_aspm
from mse.scenario.grid import Cell
from mse.scenario.loading import Scenario
from mse.storage.fingerprint import fingerprint
from operating_models.common.errors import InputError
from operating_models.fishery.observations import Observations


class FitInputs(NamedTuple):
    """An estimator, and the data that it is to be fitted to."""

    estimator: Estimator
    data: Observations

    def fingerprint(self) -> str:
        """Equal for inputs that would give the same fit."""
        return fingerprint(self.estimator, self.data.digest())


class AssessmentInputs(NamedTuple):
    """The checked inputs of one estimator's fits."""

    written: FitInputs  # Of the scenario as written, with no cell's changes.
    cells: list[Cell]
    by_cell: list[FitInputs]


@dataclass(frozen=True)
class AssessmentPlan:
    """The fits of one estimator: to the scenario as written, and in each cell of the grid."""

    scenario: Scenario
    estimator_name: str
    written_fit: PlannedFit
    cells: list[Cell]  # A single cell with no changes if there is no grid.
    cell_fits: list[PlannedFit]  # One for each cell. It may be the same as `written_fit`.

    @property
    def has_grid(self) -> bool:
        """Whether any axis or robustness test touches this assessment."""
        return any(cell.changes or cell.levels for cell in self.cells)

    @property
    def last_year(self) -> int:
        """The last year of the data."""
        return int(self.written_fit.data.years[-1])

    def identity(self, command: str, *options: object) -> dict[str, str]:
        """Fingerprints by which an output folder tells this work from any other."""
        settings, written = self.scenario.settings, self.written_fit
        cells = [(cell.name, cell.weight) for cell in self.cells]
        estimators = [fingerprint(fit.estimator) for fit in self.cell_fits]
        return {
            "command": command,
            "seed": str(settings.seed),
            "data": fingerprint(
                written.data.digest(), [fit.data.digest() for fit in self.cell_fits]
            ),
            "scenario": fingerprint(
                self.estimator_name, written.estimator, cells, estimators, settings.name, *options
            ),
        }


def plan_assessment(
    scenario: Scenario, estimator: str | Estimator | None, plugins: Paths
) -> AssessmentPlan:
    """Plan the fits of the named estimator, of the user's own, or else of the scenario's first."""
    if estimator is None or isinstance(estimator, str):
        builder = ProcedureBuilder(Plugins.load(plugins))
        name = builder.estimator_names(scenario, estimator)[0]
    else:
        name = type(estimator).__name__
        builder = ProcedureBuilder(estimators={name: estimator})
    written, cells, by_cell = checked_inputs(scenario, builder, name)
    seed, measure = scenario.settings.seed, scenario.settings.assessment.fishing_measure
    if measure == "1-SPR" and not getattr(written.estimator, "age_structured", False):
        raise InputError(
            f"{scenario.source}: assessment.fishing_measure: "
            "1-SPR needs an age-structured estimator"
        )
    written_fit, unchanged = (
        PlannedFit(written.estimator, written.data, seed, measure),
        written.fingerprint(),
    )
    cell_fits = [
        PlannedFit(
            own.estimator,
            own.data,
            seed,
            measure,
            as_written=not cell.changes or own.fingerprint() == unchanged,
        )
        for cell, own in zip(cells, by_cell, strict=True)
    ]
    return AssessmentPlan(scenario, name, written_fit, cells, cell_fits)


def check_estimator(estimator: Estimator, scenario: Scenario, name: str) -> None:
    """Refuse an estimator that cannot be fitted to the real data, and warn of unlikely units."""
    data = scenario.data
    try:
        if hasattr(estimator, "check"):
            estimator.check(data)
    except InputError as error:
        raise InputError(f"{scenario.source}: estimators.{name}: {error}") from None
    warn_of_units(estimator, scenario, f"estimators.{name}")


def checked_inputs(scenario: Scenario, builder: ProcedureBuilder, name: str) -> AssessmentInputs:
    """Build and check the named estimator and its data, as written and in every cell."""
    audit = Audit(scenario.source)

    def checked(variant: Scenario) -> FitInputs:
        data, made = variant.data, builder.estimator(variant, name)
        check_estimator(made, variant, name)
        audit.add(variant, audit_aspm(made, variant, name, data))
        return FitInputs(made, data)

    written = checked(scenario)
    report(scenario, [*audit_life_history(scenario), *audit_interim(scenario)])
    report(scenario, audit_grid(scenario))
    cells = scenario.settings.grid.cells(scenario.settings.seed, _sections_used(scenario, name))
    by_cell = [checked(scenario.in_cell(cell)) for cell in cells]
    audit.warn()
    return AssessmentInputs(written, cells, by_cell)


def _sections_used(scenario: Scenario, name: str) -> list[str]:
    """The sections of the scenario that a grid must change to alter this estimator's fit."""
    sections = ["data", f"estimators.{name}"]
    table = scenario.settings.estimators.get(name, {})
    if "life-history" in table.values() or "life-history" in repr(scenario.raw.get("grid")):
        sections.append("life_history")
    return sections
