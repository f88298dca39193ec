"""The built-in estimators, found by their folders so that adding one edits no list."""

from functools import cache
from importlib import import_module
from pathlib import Path

from operating_models.common.settings import Settings

USUAL_CHOICE = "spm"  # Messages name it first.


@cache
def built_in_estimators() -> dict[str, type[Settings]]:
    """Each estimator's class, by the `type` that a scenario gives, which is its folder's name.

    A folder counts if it has an `estimator.py`. That module names its class as `ESTIMATOR`.

    Examples
    --------
    >>> built_in_estimators()["spm"].__name__
    'SPM'
    """
    folders = [file.parent.name for file in Path(__file__).parent.glob("*/estimator.py")]
    folders.sort(key=lambda name: (name != USUAL_CHOICE, name))
    return {name: _class_in(name) for name in folders}


def _class_in(folder: str) -> type[Settings]:
    found = getattr(import_module(f"estimators.{folder}.estimator"), "ESTIMATOR", None)
    if not (isinstance(found, type) and issubclass(found, Settings) and hasattr(found, "fit")):
        raise ImportError(
            f"estimators/{folder}/estimator.py must set ESTIMATOR to a subclass of Settings "
            "with a method fit(data, options)"
        )
    return found
