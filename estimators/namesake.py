"""On import, raise a clear error if a user's file hides the package `operating_models`.

This covers scripts that import `estimators` before `mse`. `mse.namesakes` makes the full check.
"""

from importlib.util import find_spec
from pathlib import Path

_ours = Path(__file__).parents[1] / "operating_models" / "__init__.py"
_spec = find_spec("operating_models")
if _spec and _spec.origin and not _ours.samefile(_spec.origin):
    _file = Path(_spec.origin)
    raise ImportError(
        f"{_file.parent if _file.stem == '__init__' else _file} hides shark-mse's own package "
        "'operating_models'. Rename it, and any import of it"
    )
