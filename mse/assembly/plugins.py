"""Finding users' estimators and rules: in a file that they name, or through an entry point."""

import hashlib
import sys
import types
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from mse.common.blame import explain
from mse.data.sheets.text import read_bytes
from mse.namesakes import advice_on
from operating_models.common.errors import InputError, suggest

Kind = Literal["estimators", "rules"]
Paths = Iterable[str | PathLike[str]]


@dataclass
class Plugins:
    """Factories by kind and name. A factory takes its table's other keys as keyword arguments."""

    factories: dict[tuple[Kind, str], Callable[..., Any]] = field(default_factory=dict)

    @classmethod
    def load(cls, paths: Paths | str) -> "Plugins":
        """Run each file, and collect its `ESTIMATORS` and `RULES` dictionaries."""
        plugins = cls()
        for path in map(Path, [paths] if isinstance(paths, str | PathLike) else paths):
            module = _run(path)
            kinds: tuple[Kind, ...] = ("estimators", "rules")
            found = {kind: getattr(module, kind.upper(), {}) for kind in kinds}
            if not any(found.values()) or not all(isinstance(own, dict) for own in found.values()):
                raise InputError(
                    f'{path}: define ESTIMATORS = {{"name": Class}} or RULES = {{...}}'
                )
            for kind, own in found.items():
                plugins.factories |= {(kind, name): factory for name, factory in own.items()}
        return plugins

    def build(
        self, kind: Kind, name: Any, options: dict[str, Any], built_in: Iterable[str], where: str
    ) -> Any:
        """Make the estimator or rule that a scenario names."""
        installed = {point.name: point for point in entry_points(group=f"shark_mse.{kind}")}
        own = {key: factory for (sort, key), factory in self.factories.items() if sort == kind}
        if not isinstance(name, str) or name not in {*own, *installed}:
            raise InputError(
                f"{where}: '{name}' is not among the {kind}. "
                f"{suggest(str(name), [*built_in, *own, *installed])} "
                "For one of your own, pass its file with --plugin"
            )
        try:
            return (own.get(name) or installed[name].load())(**options)
        except Exception as error:
            raise InputError(f"{where}: '{name}' could not be made: {explain(error)}") from error


def _run(path: Path) -> types.ModuleType:
    source = read_bytes(path)
    # Naming the module by its content makes an edited plug-in a different procedure.
    module = types.ModuleType(f"mse_plugin_{hashlib.sha256(source).hexdigest()[:12]}")
    module.__file__ = str(path.absolute())
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, module.__file__, "exec"), module.__dict__)
    except Exception as error:
        raise InputError(
            f"{path}: the plug-in failed: {explain(error)}{advice_on(error, path)}"
        ) from error
    return module
