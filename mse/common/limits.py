"""Size limits, well above real use, that turn a typing slip into a message and not a crash."""

from operating_models.common.errors import InputError

FILE_BYTES = 20 * 2**20
REPORT_FILE_BYTES = 500 * 2**20  # A Stock Synthesis Report.sso.
UNPACKED_BYTES = 200 * 2**20  # A workbook is a zip archive.
TABLE_ROWS = 200_000
TABLE_COLUMNS = 16_384  # As in Excel and LibreOffice.
TABLE_CELLS = 4_000_000
SCENARIO_ENTRIES = 500_000
KEY_PARTS = 32
YEARS = 500
SERIES = 200
GRID_CELLS = 100_000
PROCEDURES = 500
REPLICATES = 1_000_000
RESULT_BYTES = 8 * 2**30


def require_within(count: float, limit: int, what: str, remedy: str) -> None:
    """Refuse a count above its limit."""
    if count > limit:
        raise InputError(f"{what}: {count:,.0f} is above the limit of {limit:,}. {remedy}")


def require_memory(values: float, remedy: str) -> None:
    """Refuse results that would hold too many floats."""
    require_within(8 * values / 2**20, RESULT_BYTES // 2**20, "megabytes of results", remedy)
