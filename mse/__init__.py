"""Management strategy evaluation for sharks.

Each command of the `mse` program is one function here. Figures are in `mse.plots`, and what an
estimator needs is in `estimators`. Names that are not in a package's `__all__` are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mse import namesakes
from mse.version import VERSION as __version__

if TYPE_CHECKING:
    from mse import measures, plots, rules
    from mse.commands.advise import advise
    from mse.commands.assess import assess
    from mse.commands.check import check
    from mse.commands.condition import condition
    from mse.commands.import_ss import import_ss
    from mse.commands.init import init
    from mse.commands.project import project
    from mse.commands.report import report
    from mse.commands.run import run
    from mse.commands.simtest import simtest
    from mse.commands.tune import TuningError, tune
    from mse.common.faults import FaultError
    from mse.execution.cluster import ClusterError
    from mse.management.advice import Advice
    from mse.management.procedure import Procedure
    from mse.management.situation import Rule, Situation
    from mse.results.accuracy import accuracy, confusion
    from mse.results.fits import fit_table
    from mse.results.kobe import kobe_table
    from mse.results.performance.comparison import by_axis, differences, scorecard
    from mse.results.performance.drivers import drivers
    from mse.results.performance.statistics import performance
    from mse.scenario.bundled import list_scenarios
    from mse.scenario.loading import Scenario, load_scenario
    from mse.scenario.statistics import Statistic
    from mse.storage.netcdf import open_results
    from mse.storage.spreadsheets import save_table
    from operating_models.common.errors import InputError, InputWarning

if namesakes.is_command():
    namesakes.prefer_ours()
namesakes.require_ours()

# Importing on first use keeps `mse --help` quick.
_HOMES = {
    "mse.commands.advise": "advise",
    "mse.commands.assess": "assess",
    "mse.commands.check": "check",
    "mse.commands.condition": "condition",
    "mse.commands.import_ss": "import_ss",
    "mse.commands.init": "init",
    "mse.commands.project": "project",
    "mse.commands.report": "report",
    "mse.commands.run": "run",
    "mse.commands.simtest": "simtest",
    "mse.commands.tune": "tune TuningError",
    "mse.execution.cluster": "ClusterError",
    "mse.common.faults": "FaultError",
    "mse.management.advice": "Advice",
    "mse.management.procedure": "Procedure",
    "mse.management.situation": "Rule Situation",
    "mse.storage.spreadsheets": "save_table",
    "mse.results.accuracy": "accuracy confusion",
    "mse.results.performance.comparison": "by_axis differences scorecard",
    "mse.results.performance.drivers": "drivers",
    "mse.scenario.statistics": "Statistic",
    "mse.results.fits": "fit_table",
    "mse.results.kobe": "kobe_table",
    "mse.results.performance.statistics": "performance",
    "mse.storage.netcdf": "open_results",
    "mse.scenario.bundled": "list_scenarios",
    "mse.scenario.loading": "Scenario load_scenario",
    "operating_models.common.errors": "InputError InputWarning",
}

__all__ = [
    "Advice",
    "ClusterError",
    "FaultError",
    "InputError",
    "InputWarning",
    "Procedure",
    "Rule",
    "Scenario",
    "Situation",
    "Statistic",
    "TuningError",
    "__version__",
    "accuracy",
    "advise",
    "assess",
    "by_axis",
    "check",
    "condition",
    "confusion",
    "differences",
    "drivers",
    "fit_table",
    "import_ss",
    "init",
    "kobe_table",
    "list_scenarios",
    "load_scenario",
    "measures",
    "open_results",
    "performance",
    "plots",
    "project",
    "report",
    "rules",
    "run",
    "save_table",
    "scorecard",
    "simtest",
    "tune",
]


def __getattr__(name: str) -> Any:
    if name in __all__:
        namesakes.require_ours()  # A notebook may have changed its folder since it imported us.
    if name in ("measures", "plots", "rules"):
        return import_module(f"mse.{name}")
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'mse' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__all__)
