"""Handling users' files that share a name with one of our packages, such as `estimators.py`.

Python holds one module for each name. The `mse` command and the workers always import ours. A
user's script may want their own file, and giving it ours could silently swap their `SPM` for ours.
So in a script the clash is an error that names the file.

This runs on workers before `mse` can be imported, so it uses only the standard library.
"""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path

# `scenarios` is not among them: it is read as data, and never imported.
OWN_PACKAGES = ("mse", "estimators", "operating_models")
ROOT = Path(__file__).parents[1]


class _OwnPackageFinder:
    def __init__(self, root: Path) -> None:
        self.root = root

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(self.root)]) if name in OWN_PACKAGES else None


def prefer_ours(root: Path = ROOT) -> None:
    """Import our packages from `root` from now on, whatever comes before it in `sys.path`."""
    # By name, since a worker is sent a copy of the class by each client.
    if all(type(finder).__name__ != _OwnPackageFinder.__name__ for finder in sys.meta_path):
        sys.meta_path.insert(0, _OwnPackageFinder(root))


def require_ours(root: Path = ROOT) -> None:
    """Raise `ImportError` if a user's file hides one of our packages."""
    for name in OWN_PACKAGES:
        spec = find_spec(name)
        if spec and spec.origin and not (root / name / "__init__.py").samefile(spec.origin):
            file = Path(spec.origin)
            raise ImportError(
                f"{file.parent if file.stem == '__init__' else file} hides shark-mse's own package "
                f"'{name}'. Rename it, and any import of it"
            )


def installed_root() -> Path | None:
    """The folder that holds our packages on this machine, found without importing anything."""
    imported = [Path(each).parent for each in getattr(sys.modules.get("mse"), "__path__", [])]
    for folder in (*imported, *map(Path, sys.path)):
        if all((folder / name / "py.typed").is_file() for name in OWN_PACKAGES):
            return folder.absolute()
    return None


def is_command() -> bool:
    """Whether this process was started as `mse` or `python -m mse`."""
    if sys.argv[:1] == ["-m"]:  # Python is still looking for the module to run.
        return sys.orig_argv[-len(sys.argv)] in ("mse", "-mmse")
    return bool(sys.argv) and Path(sys.argv[0]).name.lower() in ("mse", "mse.exe")


def advice_on(error: Exception, plugin: Path) -> str:
    """A sentence to add if a plug-in failed by getting one of our packages in place of its own."""
    module = ""
    if isinstance(error, ImportError):
        module = error.name or ""
    elif isinstance(error, AttributeError):
        module = getattr(error.obj, "__name__", "")
    name = module.partition(".")[0]
    if name in (*OWN_PACKAGES, "scenarios"):
        for folder in (plugin.absolute().parent, Path.cwd()):
            for own in (folder / f"{name}.py", folder / name):
                if folder != ROOT and (own.is_file() or any(own.glob("*.py"))):
                    return (
                        f". '{name}' is also a package of shark-mse. If you meant {own}, "
                        "rename it, and any import of it"
                    )
    return ""
