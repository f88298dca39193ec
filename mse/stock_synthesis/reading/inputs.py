"""Settings that older reports do not print, from the input files beside them."""

import re
from collections.abc import Iterator

from mse.data.sheets.text import read_bytes
from mse.stock_synthesis.report_file import ReportFile

READ_WEIGHTS = "5"  # The maturity option with which 3.24 reads wtatage.ss.


def _text(report: ReportFile, kind: str) -> str:
    """The `data`, `control` or `starter` file, or else its echo. Empty if neither is there."""
    return next(texts(report, kind), "")


def texts(report: ReportFile, kind: str) -> Iterator[str]:
    """Each of that file and its echoes that is there."""
    named = report.setting(rf"{kind.title()}_File:\s*(\S+)") or f"{kind}.ss"
    present = {file.name.lower(): file for file in report.path.parent.iterdir() if file.is_file()}
    for name in (re.split(r"[/\\]", named)[-1].lower(), f"{kind}_echo.ss_new", f"{kind}.ss_new"):
        if name in present:
            yield read_bytes(present[name]).decode("latin-1")


def _first_numbers(text: str, count: int) -> list[float]:
    """The numbers with which a file starts; none if it starts with anything else."""
    words = re.sub(r"#.*", "", text).split()[:count]
    try:
        return [float(word) for word in words] if len(words) == count else []
    except ValueError:
        return []


def _is_3_24(report: ReportFile) -> bool:
    return (report.version or "").startswith("3.24")


def spawning_month(report: ReportFile) -> float | None:
    """From the report or the data file. None if neither says."""
    if printed := report.setting(r"Spawn_month:\s+(\S+)"):
        return float(printed)
    if _is_3_24(report):  # It spawns at the start of a season.
        return 1.0
    # The file opens with two years, seasons, months in the season, sub-seasons and the month.
    opening = _first_numbers(_text(report, "data"), 6)
    return opening[5] if opening and opening[2] == 1 else None


def length_key_tolerance(report: ReportFile) -> float:
    """The starter file's ALK tolerance, with which some releases of 3.30 cut the key's tails."""
    if printed := report.setting(r"ALK_tolerance:\s+(\S+)"):
        return float(printed)
    given = re.search(r"(?im)^\s*([\d.e-]+)\s*#[_ ]*ALK.tol", _text(report, "starter"))
    return (_first_numbers(given[1], 1) or [0.0])[0] if given else 0.0


def reads_weights(report: ReportFile) -> bool:
    """Whether the report or the control file says that weights come from wtatage.ss."""
    if printed := report.setting(r"Empirical_wt_at_age\S*\s+(\d)"):
        return printed != "0"
    if report.find(r"MEAN_BODY_WT.*wtatage") is not None:
        return True
    control = _text(report, "control")
    if _is_3_24(report):
        option = re.search(r"(?im)^\s*(\d)\s*#[_ ]*maturity[_ ]option", control)
        return option is not None and option[1] == READ_WEIGHTS
    # A 3.24 control file, which early 3.30 can read, opens with its growth patterns instead.
    switch = re.search(r"(?m)^\s*(\d).*", control)
    return switch is not None and switch[1] == "1" and bool(re.search("wt.?at.?age", switch[0]))
