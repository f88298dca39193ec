"""Finding the runs in some folders, and giving each a name of its own."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from mse.common.wording import quoted
from operating_models.common.errors import InputError, suggest, warn

MOST_NAMED = 10  # In a message.


def is_run(path: Path) -> bool:
    """Whether a path is a report, or a folder that holds one."""
    return path.is_file() or (path.is_dir() and _holds(path, "report.sso"))


def _holds(folder: Path, name: str) -> bool:
    return any(path.name.lower() == name for path in _contents(folder))


def _contents(folder: Path) -> list[Path]:
    """In natural order, in which run2 comes before run10."""
    try:
        return sorted(folder.iterdir(), key=_natural_order)
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror})") from None


def _natural_order(path: Path) -> tuple[list[str | float], str]:
    # A number with one point is a decimal, so that h0.25 comes before h0.3.
    parts = re.split(r"((?<![\d.])\d+\.\d+(?!\.?\d)|\d+)", path.name.casefold(), flags=re.ASCII)
    return [float(part) if n % 2 else part for n, part in enumerate(parts)], path.name


def find_runs(paths: Sequence[Path]) -> dict[str, Path]:
    """Each run by its name, from runs and from folders that have runs at any depth."""
    found: list[tuple[Path, int]] = []  # Each with how many parts of its path name it.
    for path in paths:
        if is_run(path):
            found.append((path, 1))
            continue
        if not path.is_dir():
            nearby = [own.name for own in _contents(path.parent)] if path.parent.is_dir() else []
            hint = suggest(path.name, nearby) if nearby else ""
            raise InputError(f"{path}: there is no such folder or Report.sso. {hint}".strip())
        below = list(_leaves(path, frozenset()))
        runs = [own for own in below if is_run(own)]
        if not runs:
            raise InputError(
                f"{path}: there is no Report.sso in it or in any folder below it. "
                "Run Stock Synthesis there first"
            )
        found += [(run, len(run.relative_to(path).parts)) for run in runs]
        if others := [own.relative_to(path).as_posix() for own in below if own not in runs]:
            warn(
                f"{path}: passed over {quoted(others, MOST_NAMED)}, where there is no Report.sso. "
                "If a run belongs there, run Stock Synthesis in its folder and import again"
            )
    return _named(found)


def _leaves(folder: Path, above: frozenset[Path]) -> Iterator[Path]:
    """The runs below a folder, and the largest folders that have none."""
    above |= {folder.resolve()}  # A link may lead back up.
    for child in _contents(folder):
        if not child.is_dir() or child.name.startswith(".") or child.resolve() in above:
            continue
        below = [] if is_run(child) else list(_leaves(child, above))
        yield from below if any(map(is_run, below)) else [child]


def location(run: Path) -> Path:
    """What tells a run from others: its folder, or its report if that has been renamed."""
    path = Path(os.path.normpath(run.absolute()))
    return path.parent if path.name.lower() == "report.sso" else path


def _named(found: list[tuple[Path, int]]) -> dict[str, Path]:
    """Runs of one name get as much more of their paths as tells them apart."""
    paths, lengths = [path for path, _ in found], [length for _, length in found]
    for place, count in Counter(location(path).resolve() for path in paths).items():
        if count > 1:
            raise InputError(
                f"{place}: this run is given {count} times. Give it once, with a larger weight"
            )
    while True:
        names = [
            "/".join(location(path).parts[-length:])
            for path, length in zip(paths, lengths, strict=True)
        ]
        if len(counts := Counter(names)) == len(names):
            return dict(zip(names, paths, strict=True))
        lengths = [own + (counts[name] > 1) for own, name in zip(lengths, names, strict=True)]
