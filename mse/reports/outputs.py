"""The files that a command leaves in its output folder."""

import base64
import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from typing import TYPE_CHECKING, Any

import jinja2

from mse.common.stored_format import Stored
from mse.reports.page import Page, Picture
from mse.storage.folder import Folder
from mse.storage.netcdf import FILES, write_netcdf
from mse.storage.spreadsheets import csv_bytes, xlsx_bytes
from operating_models.common.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "xlsx")
# The CSV files that each command may write.
TABLES = {
    "run": (
        "kobe iotc performance scorecard differences by_axis accuracy confusion failures "
        "conditioning parameters drivers"
    ),
    "assess": (
        "summary trajectory index_fit residuals criteria retrospective mohns_rho hindcast mase "
        "failed_refits profile jitter grid life_history priors modes mode_trajectory "
        "likelihood length_fit mean_length length_residuals length_hindcast length_mase curves "
        "aspm aspm_index_fit"
    ),
    "project": "kobe iotc projection kobe_by_mode rebuilding",
    "simtest": "simtest confusion failures conditioning parameters",
    "condition": "conditioning priors parameters",
}
# Everything that each command may write, so that a clash is found before any computing.
NAMES = {
    command: [FILES[command], "report.html", *(f"{name}.csv" for name in names.split())]
    for command, names in TABLES.items()
}
_SAVED: ContextVar[list[Page] | None] = ContextVar("saved", default=None)


def page_of(results: Any) -> Page:
    """The report for any stored result."""
    from mse.reports import (
        advice_page,
        assessment_page,
        conditioning_page,
        evaluation_page,
        projection_page,
        simtest_page,
    )

    command = getattr(results, "attrs", {}).get("command")
    modules = {
        "run": evaluation_page,
        "assess": assessment_page,
        "project": projection_page,
        "simtest": simtest_page,
        "condition": conditioning_page,
        "advise": advice_page,
    }
    if command not in modules:
        raise InputError("a report needs the results of run, assess, project, simtest or condition")
    page: Page = modules[command].build(results)
    return page


def save(results: Stored, folder: Folder) -> None:
    """The netCDF file first, since everything else can be rebuilt from it."""
    folder.write(FILES[results.attrs["command"]], lambda path: write_netcdf(results, path))
    save_page(page := page_of(results), folder)
    if (pages := _SAVED.get()) is not None:
        pages.append(page)


@contextmanager
def saved_pages() -> Iterator[list[Page]]:
    """The pages that are saved within this, so that the terminal need not build them again."""
    pages: list[Page] = []
    token = _SAVED.set(pages)
    try:
        yield pages
    finally:
        _SAVED.reset(token)


def import_writers() -> None:
    """Import what `save` needs, which is best done while the workers are busy."""
    for module in ("mse.reports.evaluation_page", "matplotlib.backends.backend_svg", "h5netcdf"):
        import_module(module)


def file_names(page: Page, formats: Sequence[str]) -> list[str]:
    """What `save_page` writes."""
    pictures = [block.name for block in page.blocks if isinstance(block, Picture)]
    figures = [f"figures/{name}.{kind}" for name in pictures for kind in formats if kind != "xlsx"]
    return [
        "report.html",
        *(f"{name}.csv" for name in page.tables),
        *figures,
        *["tables.xlsx"] * ("xlsx" in formats),
    ]


def save_page(page: Page, folder: Folder, formats: Sequence[str] = ()) -> None:
    """The tables, the HTML page, and any other formats."""
    for name, table in page.tables.items():
        folder.write(f"{name}.csv", csv_bytes(table))
    if "xlsx" in formats:
        folder.write("tables.xlsx", xlsx_bytes(page.tables))
    images = {}
    for picture in (block for block in page.blocks if isinstance(block, Picture)):
        figure = picture.draw()
        images[picture.name] = base64.b64encode(_image(figure, "svg")).decode()
        for kind in set(formats) - {"xlsx"}:
            folder.write(f"figures/{picture.name}.{kind}", _image(figure, kind))
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mse.reports"),
        autoescape=True,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    folder.write(
        "report.html",
        environment.get_template("report.html").render(page=page, images=images).encode(),
    )


def _image(figure: "Figure", kind: str) -> bytes:
    import matplotlib

    content = io.BytesIO()
    # Text stays text in an SVG, so the browser finds glyphs that matplotlib's font lacks.
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "mse"}),
        warnings.catch_warnings(),
    ):
        if kind == "svg":
            warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(
            content, format=kind, dpi=150, metadata={"Date": None} if kind == "svg" else None
        )
    return content.getvalue()
