"""The manual's examples run, and its reference and links match the code."""

import re
import runpy
import shlex
import tomllib
import warnings
from pathlib import Path

import pytest
import tomlkit

import mse
from estimators import ASPM, SPM, Integrated
from mse.__main__ import main
from mse.management.rules import RULES
from mse.scenario.editing import merged
from mse.scenario.schema import ScenarioSettings
from tests.helpers import ROOT

PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("scenarios/*/*.md")]


def blocks(page):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", text)


def follow(language, code):
    """Do what a reader would: type a command, save or add to a file, or run Python."""
    if target := re.match(r"# (?:Add to )?(\S+\.(?:toml|py))\n", code):
        with Path(target[1]).open("a") as file:
            file.write(f"\n{code}")
    elif language == "python":
        exec(code, {"__name__": "reader"})
    elif language == "sh":
        for line in code.splitlines():
            with pytest.raises(SystemExit) as stop:
                main(shlex.split(line)[1:])
            assert stop.value.code == 0, line


def test_the_tutorials_commands_lead_to_advice_from_a_tuned_procedure():
    start, *steps = (block for block in blocks("tutorial.md") if block[0] != "python")
    follow(*start)
    tables = tomlkit.parse(Path("mako/scenario.toml").read_text())
    del tables["grid"]
    Path("mako/scenario.toml").write_text(tomlkit.dumps(tables))
    for step in steps:
        follow(*step)
    assert Path("results/tuned-advise-follow/advice.csv").exists()


def test_the_tutorials_python_runs(capsys):
    follow(*blocks("tutorial.md")[-1])
    assert 0.5 < float(capsys.readouterr().out.split("tuned target:")[1]) < 1.5


def test_the_plugins_page_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(tmp_path)
    for block in blocks("plugins.md"):
        follow(*block)
    assert "dominated_by" in capsys.readouterr().out


def test_the_measures_page_runs():
    start, *steps = blocks("measures.md")
    follow(*start)
    tables = tomlkit.parse(Path("blue/scenario.toml").read_text())
    del tables["grid"]
    Path("blue/scenario.toml").write_text(tomlkit.dumps(tables))
    for step in steps:
        follow(*step)
    results = mse.run("blue", procedures=["safety-net", "nursery"], replicates=1, workers=1)
    assert results.measures_in_force.sel(procedure="nursery").all()


# A simulated stock may grow to the upper bound on B/K, and the run then rightly says so. Whether
# this one does depends on MCMC draws, which differ between CPUs.
@pytest.mark.filterwarnings("ignore:.*of the fits of 'spm' had draws that sit on depletion_bounds")
def test_the_smallest_scenarios_run():
    mse.init("np-blue", "stock").unlink()
    for block in (*blocks("own-data.md"), blocks("operating-models.md")[0]):
        follow(*block)
    assert not mse.run("stock", replicates=1, workers=1).fallback.any()


@pytest.mark.parametrize(
    ("page", "position", "base"),
    [
        ("operating-models.md", 1, "np-blue"),
        ("operating-models.md", 3, "np-mako"),
        ("assessment.md", 1, "np-blue"),
        ("assessment.md", 3, "np-mako"),
        ("assessment.md", 4, "np-blue"),
        ("rules-and-statistics.md", 0, "np-mako"),
        ("rules-and-statistics.md", 1, "np-mako"),
        ("rules-and-statistics.md", 3, "np-mako"),
        ("from-jabba.md", 0, "np-blue"),
        ("integrated.md", 0, "np-mako"),
        ("integrated.md", 1, "np-mako"),
    ],
)
def test_a_fragment_is_valid_in_a_bundled_scenario(page, position, base):
    own = tomllib.loads(blocks(page)[position][1].replace("JPN", "JPL"))
    scenario = mse.load_scenario(base)
    changes = {key: value for key, value in own.items() if key != "data"}
    if "life_history" in own:
        changes = merged(scenario.raw, own) | {"estimators.spm.bmsy_k": None}
    elif "plim" in own.get("estimators", {}).get("spm", {}):
        changes = merged(scenario.raw, own)
    elif "operating_model" in own:
        changes |= {"data.indices.columns": ["JPL"], "procedures": None, "grid": None}
    elif "estimators" in own:
        changes |= {"procedures": None}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mse.InputWarning)
        assert len(mse.check(scenario.changed(changes))["contents"])


def test_the_scenario_reference_is_current_and_has_every_key():
    script = runpy.run_path(str(ROOT / "docs/make_reference.py"))
    text = script["PAGE"].read_text(encoding="utf-8")
    assert text == script["page"](), "run: python docs/make_reference.py"
    for model in (ScenarioSettings, SPM, ASPM, Integrated, *RULES.values()):
        schema = model.model_json_schema()
        for table in (schema, *schema.get("$defs", {}).values()):
            for key in table["properties"]:
                assert re.search(rf"`\[?{key}\b", text), key


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", own).replace(" ", "-") for own in headings]
