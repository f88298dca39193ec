"""Release 1.0.0, in an environment of its own."""

import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from benchmarks.targets import replicates
from benchmarks.targets.peer import peer
from benchmarks.targets.replicates import Timed

COMMIT = "31b02cb"
ROOT = Path(__file__).parents[2]
SAME_AS_OURS = ("numba", "numpy", "scipy")  # So that only our own code differs.

TimeBatch = Callable[..., Timed]


@dataclass(frozen=True)
class Release:
    """Its virtual environment and its compiled models are in `folder`."""

    folder: Path

    @classmethod
    def under(cls, cache: Path) -> "Release":
        """Installs it from this checkout's history, unless that has been done."""
        pins = [f"{name}=={version(name)}" for name in SAME_AS_OURS]
        python = "{}.{}".format(*sys.version_info)
        release = cls(cache / "-".join(["release", COMMIT, python, *map(version, SAME_AS_OURS)]))
        if not (release.folder / "installed").exists():
            release._install(pins)
        return release

    def _install(self, pins: list[str]) -> None:
        print(f"Installing release 1.0.0 in {self.folder}", file=sys.stderr)
        self.folder.mkdir(parents=True, exist_ok=True)
        source = self.folder / "source.tar.gz"
        archive = ["git", "archive", "--prefix=source/", f"--output={source}", COMMIT]
        if not shutil.which("git") or subprocess.run(archive, cwd=ROOT).returncode:
            raise SystemExit(f"Release 1.0.0 needs git, and a clone that has commit {COMMIT}")
        for command in (
            [sys.executable, "-m", "venv", "--clear", self.folder / "venv"],
            [self.python, "-m", "pip", "install", "--quiet", source, *pins],
        ):
            if subprocess.run(command, env=self.environment).returncode:
                raise SystemExit("Release 1.0.0 could not be installed, for the reason above")
        (self.folder / "installed").touch()

    @property
    def python(self) -> Path:
        """Its interpreter."""
        return self.folder / "venv" / ("Scripts" if os.name == "nt" else "bin") / "python"

    @property
    def environment(self) -> dict[str, str]:
        """Ours, less the path by which it could import today's code."""
        kept = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        return kept | {"NUMBA_CACHE_DIR": str(self.folder / "kernels")}

    @contextmanager
    def running(self) -> Iterator[TimeBatch]:
        """Gives its `replicates.time_batch`, which takes keywords."""
        with peer([self.python, "-P", replicates.__file__], self.folder, self.environment) as ask:
            yield lambda **request: Timed(*ask(**request))
