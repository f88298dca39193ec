"""Compiling the template, and asking R about it."""

import hashlib
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from benchmarks.targets.peer import Ask, peer
from benchmarks.targets.tmb.inputs import Model
from operating_models.common.settings import Array

HERE = Path(__file__).parent
# TMBad is a little the quicker of TMB's two frameworks here.
COMPILE = "TMB::compile('mako.cpp', flags = '-O2', safebounds = FALSE, framework = 'TMBad')"
VERSIONS = "library(jsonlite); cat(R.version.string, 'and TMB', format(packageVersion('TMB')))"
ROUNDS = 2  # Of the solver for F, in a fit. With one, the objective at the mode is out by 0.004.
EXACT_ROUNDS = 12


class Fit(NamedTuple):
    """TMB's mode, and the CPU seconds of each step."""

    mode: list[float]
    objective: float
    gradients: int
    problem: str
    hessian: list[list[float]]
    taping: float
    optimising: float
    differencing: float  # The Hessian by `optimHess`.
    differentiating: float  # By `obj$he`.

    @property
    def fitting(self) -> float:
        """Seconds for the mode and the quicker Hessian."""
        return self.optimising + min(self.differencing, self.differentiating)


@dataclass(frozen=True)
class Session:
    """R, with the template loaded."""

    ask: Ask
    model: Model
    versions: str

    def costs(self, values: Array) -> list[dict[tuple[str, str], float]]:
        """At some values (point, unknown), each part by its component and source, as in ours."""
        model, points = self.model, [self.model.parameters(own) for own in values]
        (fleet,), parts = model.settings.equilibrium, []
        for own in self.ask(task="costs", model=model.inputs(), rounds=EXACT_ROUNDS, points=points):
            named = [
                *zip([("index", name) for name in model.indices], own["index"], strict=True),
                *zip([("lengths", n.source) for n in model.lengths], own["sizes"], strict=True),
                (("equilibrium catch", fleet), own["equilibrium"]),
                (("recruitment", ""), own["recruitment"]),
                (("soft bounds", ""), own["soft_bounds"]),
                (("total", ""), own["total"]),
            ]
            parts.append({key: float(value) for key, value in named})
        return parts

    def fit(self, start: Array) -> Fit:
        """Tape, optimise and take the Hessian, from some values of our unknowns."""
        inputs, start = self.model.inputs(), self.model.parameters(start)
        return Fit(**self.ask(task="fit", model=inputs, rounds=ROUNDS, start=start))


def r_versions() -> str:
    """Of R and TMB, which must be installed."""
    if shutil.which("Rscript"):
        found = subprocess.run(["Rscript", "-e", VERSIONS], capture_output=True, text=True)
        if not found.returncode:
            return found.stdout
    raise SystemExit(
        "The part 'mode' needs Rscript on PATH, with the packages TMB and jsonlite. On Debian: "
        "apt-get install r-base-dev r-cran-tmb r-cran-jsonlite. Or name only other parts"
    )


@contextmanager
def session(cache: Path, model: Model) -> Iterator[Session]:
    """Compiles the template in a folder of `cache`, unless that has been done."""
    versions, source = r_versions(), (HERE / "mako.cpp").read_bytes()
    digest = hashlib.sha256(source + (COMPILE + versions).encode()).hexdigest()[:12]
    folder = cache / f"tmb-{digest}"
    if not (folder / "compiled").exists():
        print(f"Compiling the TMB template in {folder}", file=sys.stderr)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "mako.cpp").write_bytes(source)
        command = ["Rscript", "-e", COMPILE]
        if (done := subprocess.run(command, cwd=folder, capture_output=True, text=True)).returncode:
            raise SystemExit(f"The template did not compile:\n{done.stderr}")
        (folder / "compiled").touch()
    with peer(["Rscript", HERE / "mako.R"], folder) as ask:
        yield Session(ask, model, versions)
