"""Reports altered at test time, for the features that no real run to hand has."""

import re
from pathlib import Path

import numpy as np
from scipy import special

from mse.stock_synthesis.conversion import convert
from mse.stock_synthesis.report_file import ReportFile
from mse.stock_synthesis.run import SynthesisRun
from tests.helpers import shared

EDGES = np.arange(10.0, 95.0, 2.0)  # The bins, ages and years of simple-3.30.
LENGTHS, AGES, YEARS = EDGES + 1, np.arange(21.0), range(2011, 2023)
FORECAST = range(2023, 2033)


def words(values):
    return " ".join(f"{value:.6g}" for value in values)


class Report:
    """The text of a shared report, to edit and then import with no other file beside it."""

    def __init__(self, name="simple-3.30"):
        self.text = (shared(f"ss3/{name}") / "Report.sso").read_text(encoding="latin-1")

    def sub(self, pattern, replacement):
        self.text, count = re.subn(pattern, replacement, self.text, flags=re.MULTILINE)
        assert count, pattern
        return self

    def section(self, title):
        return re.search(rf"(?ms)^{title}.*?\n\s*\n", self.text)[0]

    def rows(self, title, heading):
        """The rows of a section as dicts of words, under the line that starts with `heading`."""
        lines = self.section(title).splitlines()
        start = next(n for n, line in enumerate(lines) if line.startswith(heading))
        keys = lines[start].split()
        return [
            dict(zip(keys, own, strict=False)) for own in map(str.split, lines[start + 1 :]) if own
        ]

    def edit_rows(self, title, heading, edit):
        """Replace each row of a section by the rows that `edit` returns for it."""
        old = self.section(title)
        top = old[: old.index("\n", old.index(f"\n{heading}") + 1) + 1]
        rows = [new for row in self.rows(title, heading) for new in edit(row)]
        lines = "".join(" ".join(map(str, row.values())) + "\n" for row in rows)
        self.text = self.text.replace(old, f"{top}{lines}\n")
        return self

    def edit_survey(self, edit):
        """Likewise, for the values of SURVEY1."""
        return self.edit_rows(
            "INDEX_2", "Fleet", lambda row: edit(row) if row["Fleet"] == "2" else [row]
        )

    def insert(self, title, lines):
        """Add rows at the top of a table of curves or of their parameters."""
        end = re.search(rf"(?ms)^{title}.*?^(Factor|Fleet) .*?\n", self.text).end()
        self.text = self.text[:end] + "".join(f"{line}\n" for line in lines) + self.text[end:]

    def numbers(self, year, when):
        """Numbers (sex, age) at the beginning (B) or the middle (M) of a year."""
        pattern = rf"(?m)^(?:\d+ ){{7}}{year} 1 \S+ {when} TIME (.*)"
        found = re.findall(pattern, self.section("NUMBERS_AT_AGE "))
        return np.array([row.split() for row in found], dtype=float)

    def at_age(self, column):
        rows = self.rows("Biology_at_age", "Seas")
        return np.array([row[column] for row in rows if column in row], dtype=float).reshape(2, -1)

    def with_survey(self, gear):
        """Give SURVEY1, which has no effect on the stock, the selectivity `gear(year)`.

        That is a dict of any of: `size` and `age` parameters, and curves `at_length` and `at_age`.
        """
        self.sub(r"^(Lsel|Asel|Asel2|bodywt) 2 .*\n", "")
        old = self.section(r"selparm\(Size\)")
        self.text = self.text.replace(old, re.sub(r"(?m)^2 .*\n", "", old))
        mean, sd = self.at_age("Len_Mid")[..., None], self.at_age("SD_Mid")[..., None]
        key = np.diff(special.ndtr((EDGES[1:] - mean) / sd), prepend=0, append=1)
        lines, stock = {"LEN_SELEX": [], "AGE_SELEX": [], "Size": [], "Age": []}, {}
        for year in (*YEARS, *FORECAST):
            own = gear(year)
            at_length = np.broadcast_to(own.get("at_length", 1.0), (2, len(LENGTHS)))
            at_age = np.broadcast_to(own.get("at_age", 1.0), (2, len(AGES)))
            share = np.einsum("sal,sl->sa", key, at_length)
            weight = np.einsum("sal,sl->sa", key, at_length * 2.44e-6 * LENGTHS**3.34694)
            by_age = {"Asel": at_age, "Asel2": at_age * share, "bodywt": weight / (share + 1e-99)}
            for sex in (0, 1):
                lines["LEN_SELEX"].append(f"Lsel 2 {year} {sex + 1} _ {words(at_length[sex])}")
                for factor, values in by_age.items():
                    lines["AGE_SELEX"].append(
                        f"{factor} 2 {year} 1 {sex + 1} 1 _ {words(values[sex])}"
                    )
            for basis in ("Size", "Age"):
                if basis.lower() in own:
                    lines[basis].append(f"2 {year} 1 {words(own[basis.lower()])}")
            if year in YEARS:
                stock[str(year)] = (self.numbers(year, "M") * at_age * weight).sum()
        for title, new in lines.items():
            self.insert(title if "_" in title else rf"selparm\({title}\)", new)
        return self.with_stock(stock.get)

    def with_stock(self, stock):
        """Make SURVEY1 follow `stock(year)`, with a q of 2."""

        def edit(row):
            own = stock(row["Yr"])
            return [row | {"Vuln_bio": own, "Obs": 2.2 * own, "Exp": 2 * own, "Calc_Q": 2}]

        return self.edit_survey(edit)

    def run(self):
        Path("Report.sso").write_text(self.text, encoding="latin-1")
        return SynthesisRun(ReportFile.open(Path("Report.sso")))

    def convert(self):
        return convert(self.run())


def assert_indices_follow_the_run(draft):
    """Each index's expected values must be ours to a power, times one q."""
    data, abundance = draft.scenario().data, draft.replay().past.abundance[0]
    powers = draft.raw.get("observation", {}).get("hyperstability", {})
    assert len(data.index_names) == draft.run.indices.fleet.nunique()
    for fleet, rows in draft.run.indices.groupby("fleet"):
        name, rows = draft.run.name(int(fleet)), rows.drop_duplicates("yr", keep="last")
        ours = abundance[rows.yr.astype(int) - data.years[0], data.index_names.index(name)]
        q = rows.exp.astype(float) / ours ** powers.get(name, 1)
        np.testing.assert_allclose(q, q.mean(), rtol=2e-4, err_msg=name)
