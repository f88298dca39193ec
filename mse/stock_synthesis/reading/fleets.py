"""What each fleet and survey is, from the report's DEFINITIONS."""

from typing import NamedTuple

from mse.data.sheets.cells import fold
from mse.stock_synthesis.report_file import ReportFile
from operating_models.common.errors import InputError

BYCATCH, SURVEY = 2, 3  # Fleet types. An ordinary fishery is 1.
CATCH_IN_NUMBERS = 2  # Catch units. Weight is 1.


class FleetDefinition(NamedTuple):
    """A fleet or survey, in Stock Synthesis's codes."""

    name: str
    kind: int  # 1 a fishery, `BYCATCH` or `SURVEY`.
    catch_units: int
    index_units: int  # 0 numbers, 1 weight, 2 F, and 30 upwards for special surveys.
    index_errors: float  # -1 normal, 0 lognormal, or the degrees of freedom of Student's t.
    whole_season: bool | None  # Whether it samples all year. None if the report does not say.


def read_fleets(report: ReportFile) -> dict[int, FleetDefinition]:
    """Every fleet and survey, by its number."""
    fleets = _from_table(report) or _from_unheaded_table(report) or _from_rows(report)
    if not fleets:
        raise InputError(
            f"{report.path}: the fleets and their units are missing from DEFINITIONS. "
            "Run Stock Synthesis with detailed output"
        )
    # Our tables ignore case, and in a scenario `from` marks a change by year.
    names = ["from", *(fold(fleet.name) for fleet in fleets.values())]
    return {
        number: fleet._replace(name=f"{fleet.name}_{number}")
        if names.count(fold(fleet.name)) > 1
        else fleet
        for number, fleet in fleets.items()
    }


def _words(report: ReportFile, label: str) -> list[str]:
    return (report.setting(rf"{label}\S*\s+(.*)") or "").split()


def _from_table(report: ReportFile) -> dict[int, FleetDefinition]:
    """From about 3.30.12: a table with headings."""
    start = report.find(r"Fleet\s+fleet_type\s")
    if start is None:
        return {}
    return {
        int(row["fleet"]): FleetDefinition(
            name=row["fleet_name"],
            kind=int(row["fleet_type"]),
            catch_units=int(row["catch_units"]),
            index_units=int(row["survey_units"]),
            index_errors=float(row["survey_error"]),
            whole_season=float(row["timing"]) < 0,
        )
        for _, row in report.table_at(start).iterrows()
        if row["fleet"].isdecimal()
    }


def _from_unheaded_table(report: ReportFile) -> dict[int, FleetDefinition]:
    """Early 3.30: a comment lists the columns, which differ between releases."""
    start = report.find(r"#_rows are fleets")
    if start is None:
        return {}
    columns = report.lines[start].split("columns are:")[1].replace(",", " ").split()
    fleets = {}
    for number, name in enumerate(_words(report, "[Ff]leet_name"), 1):
        values = map(float, report.lines[start + number].split("#")[0].split())
        row = dict(zip(columns, values, strict=True))
        fleets[number] = FleetDefinition(
            name=name,
            kind=int(row["fleet_type"]),
            catch_units=int(row["units" if "units" in row else "catch_units"]),
            index_units=int(row["survey_units"]),
            index_errors=row["survey_error"],
            whole_season=row["timing"] < 0,
        )
    return fleets


def _from_rows(report: ReportFile) -> dict[int, FleetDefinition]:
    """3.24: a line for each property. The fisheries come first, and only they have catch units."""
    catch_units = _words(report, "Catch_units")
    if not catch_units:
        return {}
    catch_errors = _words(report, "Catch_error")
    units, errors = _words(report, "Survey_units"), _words(report, "Survey_error")
    fleets = {}
    for n, name in enumerate(_words(report, "fleet_names")):
        fishes = n < len(catch_units)
        fleets[n + 1] = FleetDefinition(
            name=name,
            kind=SURVEY if not fishes else BYCATCH if float(catch_errors[n]) < 0 else 1,
            catch_units=int(catch_units[n]) if fishes else 1,
            index_units=int(units[n]),
            index_errors=float(errors[n]),
            whole_season=None if fishes else False,
        )
    return fleets
