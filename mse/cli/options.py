"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, TypedDict

from typer import Argument, Option

Scenario = Annotated[
    str,
    Argument(help="A scenario file, or a bundled name such as np-mako.", metavar="SCENARIO"),
]
Directory = Annotated[Path, Argument(metavar="DIR")]
Out = Annotated[
    Path | None, Option(help="Output folder. [default: results/SCENARIO-COMMAND]", metavar="DIR")
]
Overwrite = Annotated[
    bool, Option("--overwrite", help="Replace other results in the output folder.")
]
Seed = Annotated[int | None, Option(help="Random seed. [default: the scenario's]")]
Replicates = Annotated[int | None, Option(help="Replicates for each operating model.")]
Workers = Annotated[int | None, Option(help="Local processes. [default: up to one for each core]")]
Scheduler = Annotated[
    str | None, Option(help="Address of an existing dask scheduler.", metavar="ADDRESS")
]
Plugins = Annotated[
    list[Path] | None,
    Option("--plugin", help="A Python file of estimators or rules. Repeatable.", metavar="FILE"),
]
Estimator = Annotated[str | None, Option(help="Estimator. [default: the first]", metavar="NAME")]
Procedure = Annotated[str | None, Option(help="Procedure. [default: the first]", metavar="NAME")]
Names = Annotated[
    list[str] | None, Option(help="Only this one. Repeatable. [default: all]", metavar="NAME")
]
Quiet = Annotated[
    bool, Option("--quiet", help="No progress bars. Results and warnings still show.")
]


class CommonKeywords(TypedDict):
    """The keywords of every function of the Python API that can use workers."""

    out: Path
    seed: int | None
    workers: int | None
    scheduler: str | None
    plugins: list[Path]
    overwrite: bool
    progress: bool


def common_keywords(
    folder: Path,
    seed: int | None,
    workers: int | None,
    scheduler: str | None,
    plugin: list[Path] | None,
    overwrite: bool,
    quiet: bool,
) -> CommonKeywords:
    """The options, under the names that the Python API gives them."""
    return CommonKeywords(
        out=folder,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        plugins=plugin or [],
        overwrite=overwrite,
        progress=not quiet,
    )


def output_folder(out: Path | None, source: str | Path, command: str, *chosen: str | None) -> Path:
    """`out`, or else `results/SOURCE-COMMAND`, followed by any estimator or procedure chosen."""
    path = Path(source).absolute()
    has_standard_name = path.name.lower() in ("scenario.toml", "report.sso")
    stem = path.parent.name if has_standard_name else path.name.removesuffix(".toml")
    name = "-".join(part for part in (stem, command, *chosen) if part)
    return out or Path("results") / "".join(c if c.isalnum() or c in "-_." else "_" for c in name)
