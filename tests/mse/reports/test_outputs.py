"""Reports in a real browser, and users' names staying text in every format."""

import csv
import os
import re
import shutil
import subprocess
from html import unescape
from xml.etree import ElementTree

import openpyxl
import pytest
from matplotlib.figure import Figure

import mse
from tests.helpers import production

NAMES = ["=1+1", "$x_{ and $", '<img src=x onerror="document.title=1">', "_Año 鮫"]
PLAIN = NAMES[:3]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    changes = {
        "name": "<script>document.write(6 * 7)</script>",
        "operating_model.process_sd": 0.1,
        "procedures": {name: {"rule": "hockey-stick", "estimator": "perfect"} for name in NAMES},
        "grid.axes": {
            "$r$": {"key": "operating_model.r", "values": [0.2, 0.25, 0.3], "labels": PLAIN}
        },
    }
    folder = tmp_path_factory.mktemp("report")
    mse.report(mse.run(production(changes)), out=folder, formats=["svg", "xlsx"])
    return folder


def test_the_report_loads_in_chromium_with_every_figure_and_no_outside_file(out, tmp_path):
    browser = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None
    )
    if browser is None:
        pytest.skip("Chromium is not on PATH")
    html = (out / "report.html").read_text(encoding="utf-8")
    assert not re.search(r'(src|href)="(?!data:|#)', html)
    # The page forbids scripts, so a copy without that rule tells what the browser made of it.
    probe = (
        "<script>onload = () => document.body.replaceChildren('RESULT|' + ["
        "[...document.images].filter(image => image.naturalWidth > 0).length, document.title,"
        "[...document.querySelectorAll('td:first-child')].slice(0, 4).map(cell => cell.innerText)"
        "].flat().join('|'))</script>"
    )
    page = tmp_path / "probe.html"
    page.write_text(re.sub("<meta http-equiv.*", probe, html), encoding="utf-8")
    flags = ["--headless", "--dump-dom", "--no-first-run"]
    unwanted = ("gpu", "quic", "background-networking", "component-update", "sync")
    flags += [f"--disable-{name}" for name in unwanted]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    words = [browser, *flags, f"--user-data-dir={tmp_path / 'profile'}", page.as_uri()]
    dom = subprocess.run(words, capture_output=True, timeout=120, check=True).stdout.decode()
    seen = unescape(re.search("<body>RESULT.(.*)</body>", dom)[1]).split("|")
    figures = len(list(out.glob("figures/*.svg")))
    assert figures > 5 and seen == [str(figures), "<script>document.write(6 * 7)</script>", *NAMES]


def test_names_stay_text_in_figures(out):
    for figure in ("kobe", "quadrants", "axis-1"):
        text = " ".join(ElementTree.parse(out / f"figures/{figure}.svg").getroot().itertext())
        assert all(name in " ".join(text.split()) for name in NAMES)


def test_names_stay_text_in_spreadsheets(out):
    cell = openpyxl.load_workbook(out / "tables.xlsx")["kobe"]["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    for file in out.glob("*.csv"):
        rows = csv.reader(file.read_text(encoding="utf-8").splitlines())
        assert not [cell for row in rows for cell in row if cell.startswith("=")]


@pytest.mark.parametrize("name", ["kobe", "quadrants", "trajectory", "trade_off", "rule"])
def test_a_figure_draws_on_the_given_axes_and_labels_them(name, tmp_path):
    results = mse.run(
        production({"procedures.steady": {"rule": "hockey-stick", "estimator": "perfect"}})
    )
    ax = Figure().subplots()
    assert getattr(mse.plots, f"plot_{name}")(results, ax=ax) is ax
    assert ax.get_xlabel() and ax.get_ylabel() and ax.has_data()
    ax.figure.savefig(tmp_path / "figure.png")
