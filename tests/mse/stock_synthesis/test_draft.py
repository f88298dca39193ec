"""Writing lists and changes by year as columns."""

import numpy as np

from mse.scenario.column_references import with_columns_read
from mse.stock_synthesis.draft import Draft
from mse.stock_synthesis.report_file import ReportFile
from mse.stock_synthesis.run import SynthesisRun
from tests.helpers import shared


def test_what_is_written_reads_back_even_where_headings_clash():
    draft = Draft(SynthesisRun(ReportFile.open(shared("ss3/simple-3.30"))))
    many = {year: year / 7 for year in range(2001, 2011)}
    later = {year + 5: 1 + value for year, value in many.items()}
    written = {
        "a": draft.by_age("Fleet, A", np.array([0.1, 0.2])),
        "b": draft.by_age("fleet, a", np.array([0.3, 0.4])),
        "c": draft.by_age("Age", np.array([0.5, 0.6])),
        "short": draft.by_length("kept", np.array([10, 20]), np.array([0, 1])),
        "long": draft.by_length("kept", np.array([10, 20, 30]), np.array([1, 0, 1])),
        "steady": draft.by_year("q", 1.0, {2001: 1.0, 2002: 1.0}),
        "block": draft.by_year("q", 1.0, {2001: 1.0, 2002: 2.0, 2003: 2.0, 2004: 1.0}),
        "many": draft.by_year("q", 1.0, many),
        "later": draft.by_year("q", 1.0, later),
    }
    assert written["many"]["from"]["file"] == "by-year.csv"
    assert with_columns_read(written, draft.files, "") == {
        "a": [0.1, 0.2],
        "b": [0.3, 0.4],
        "c": [0.5, 0.6],
        "short": {"lengths": [10, 20], "values": [0, 1]},
        "long": {"lengths": [10, 20, 30], "values": [1, 0, 1]},
        "steady": 1.0,
        "block": {"value": 1.0, "from": {"2002": 2.0, "2004": 1.0}},
        "many": {"value": 1.0, "from": {str(year): own for year, own in many.items()}},
        "later": {"value": 1.0, "from": {str(year): own for year, own in later.items()}},
    }
