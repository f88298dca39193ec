"""The estimator and data of each fit that an assessment makes, checked before any fitting."""

from dataclasses import dataclass
from typing import Any

from estimators.protocol import Estimator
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


@dataclass(frozen=True)
class AssessmentPlan:
    """One estimator on the real data, as written and in each cell of the grid."""

    name: str
    estimator: Estimator
    data: Observations
    cells: list[Cell]
    variants: list[tuple[Estimator, Observations]]

    @property
    def has_grid(self) -> bool:
        """Whether any axis or robustness test touches this assessment."""
        return any(cell.changes or cell.levels for cell in self.cells)

    def identity(self, scenario: Scenario, command: str, *options: Any) -> dict[str, str]:
        """What makes one command's output differ from another's."""
        cells = [(cell.name, cell.weight) for cell in self.cells]
        estimators = [fingerprint(own) for own, _ in self.variants]
        return {
            "command": command,
            "seed": str(scenario.settings.seed),
            "data": fingerprint(self.data.digest(), [data.digest() for _, data in self.variants]),
            "scenario": fingerprint(
                self.name, self.estimator, cells, estimators, scenario.settings.name, *options
            ),
        }


def prepare_assessment(
    scenario: Scenario, estimator: str | Estimator | None, plugins: Paths, grid: bool = True
) -> AssessmentPlan:
    """Build and check the estimator and data of every cell, before any fitting."""
    if estimator is None or isinstance(estimator, str):
        builder = ProcedureBuilder(Plugins.load(plugins))
        name = builder.estimator_names(scenario, estimator)[0]
    else:
        name = type(estimator).__name__
        builder = ProcedureBuilder(estimators={name: estimator})
    return checked_assessment(scenario, builder, name, grid)


def check_estimator(estimator: Estimator, scenario: Scenario, name: str) -> None:
    """Refuse an estimator that cannot be fitted to the real data, and doubt its units."""
    data = scenario.data
    try:
        if hasattr(estimator, "check"):
            estimator.check(data)
    except InputError as error:
        raise InputError(f"{scenario.source}: estimators.{name}: {error}") from None
    warn_of_units(estimator, scenario, f"estimators.{name}")


def checked_assessment(
    scenario: Scenario, builder: ProcedureBuilder, name: str, grid: bool = True
) -> AssessmentPlan:
    """See `prepare_assessment`."""
    audit = Audit(scenario.source)

    def checked(variant: Scenario) -> tuple[Estimator, Observations]:
        data, made = variant.data, builder.estimator(variant, name)
        check_estimator(made, variant, name)
        audit.add(variant, audit_aspm(made, variant, name, data))
        return made, data

    written = checked(scenario)
    report(scenario, [*audit_life_history(scenario), *audit_interim(scenario)])
    report(scenario, audit_grid(scenario) if grid else ())
    table = scenario.settings.estimators.get(name, {})
    prefixes = [
        "data",
        f"estimators.{name}",
        *["life_history"] * ("life-history" in table.values()),
    ]
    if "life-history" in repr(scenario.raw.get("grid")):
        prefixes.append("life_history")
    cells = scenario.settings.grid.cells(scenario.settings.seed, prefixes if grid else ())
    variants = [checked(scenario.in_cell(cell)) for cell in cells]
    audit.warn()
    return AssessmentPlan(name, *written, cells, variants)
