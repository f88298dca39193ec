"""What the commands share: opening their inputs, and the cells and identity of an assessment."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias, TypeVar

from estimators.protocol import Estimator
from mse.execution.cluster import Executor
from mse.execution.fingerprint import fingerprint
from mse.execution.progress import progress_bar
from mse.management.procedure import Procedure
from mse.plugins import Paths, Plugins
from mse.scenario.audit.findings import Audit, report
from mse.scenario.audit.sections import audit_grid, audit_interim, audit_life_history
from mse.scenario.audit.stock import audit_aspm
from mse.scenario.grid import Cell
from mse.scenario.loading import Scenario, ScenarioLike, load_scenario
from mse.scenario.parts import Names, Parts
from mse.scenario.plausibility import warn_of_units
from operating_models.errors import InputError
from operating_models.observations import Observations

T = TypeVar("T")
Estimators: TypeAlias = str | Sequence[str] | Mapping[str, Estimator] | None
Procedures: TypeAlias = str | Sequence[str] | Mapping[str, Procedure] | None


def open_scenario(
    scenario: ScenarioLike, seed: int | None, replicates: int | None = None
) -> Scenario:
    """The scenario, with the command's options written into it so that results record them."""
    options = {"seed": seed, "simulation.replicates": replicates}
    return load_scenario(
        scenario, {key: value for key, value in options.items() if value is not None}
    )


def names_and_objects(
    given: str | Sequence[str] | Mapping[str, T] | None,
) -> tuple[Names, Mapping[str, T]]:
    """An argument that names the scenario's own parts, or supplies objects by name."""
    if isinstance(given, Mapping):
        return list(given), given
    if (
        given is None
        or isinstance(given, str)
        or (isinstance(given, Sequence) and all(isinstance(n, str) for n in given))
    ):
        return given, {}
    raise InputError('give names from the scenario, or objects by name as in {"mine": ...}')


def _numbered(position: int, task: Callable[[], T]) -> tuple[int, T]:
    return position, task()


def run_in_order(
    tasks: Sequence[Callable[[], T]],
    executor: Executor,
    *,
    seconds_each: float,
    estimators: list[Estimator],
    progress: bool,
    label: str,
) -> list[T]:
    """The tasks' results, in the tasks' order whichever finishes first."""
    numbered, done = [partial(_numbered, *each) for each in enumerate(tasks)], {}
    with progress_bar(progress, label, len(tasks)) as advance:
        for position, result in executor.run(numbered, seconds_each * len(tasks), estimators):
            done[position] = result
            advance(1)
    return [done[position] for position in range(len(tasks))]


@dataclass(frozen=True)
class Assessed:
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
) -> Assessed:
    """Build and check the estimator and data of every cell, before any fitting."""
    if estimator is None or isinstance(estimator, str):
        parts = Parts(Plugins.load(plugins))
        name = parts.estimator_names(scenario, estimator)[0]
    else:
        name = type(estimator).__name__
        parts = Parts(estimators={name: estimator})
    return checked_assessment(scenario, parts, name, grid)


def check_estimator(estimator: Estimator, scenario: Scenario, name: str) -> None:
    """Refuse an estimator that cannot be fitted to the real data, and doubt its units."""
    data = scenario.data
    try:
        if hasattr(estimator, "check"):
            estimator.check(data)
    except InputError as error:
        raise InputError(f"{scenario.source}: estimators.{name}: {error}") from None
    warn_of_units(estimator, scenario, f"estimators.{name}")


def checked_assessment(scenario: Scenario, parts: Parts, name: str, grid: bool = True) -> Assessed:
    """See `prepare_assessment`."""
    audit = Audit(scenario.source)

    def checked(variant: Scenario) -> tuple[Estimator, Observations]:
        data, made = variant.data, parts.estimator(variant, name)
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
    return Assessed(name, *written, cells, variants)
