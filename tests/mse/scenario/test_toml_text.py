"""Scenario text that would exhaust the parser, or take over a terminal."""

from pathlib import Path

import pytest
import tomlkit
from hypothesis import given
from hypothesis import strategies as st

import mse
from mse.__main__ import main
from mse.common.escapes import without_escapes
from mse.scenario.toml_text import parse_toml
from tests.helpers import production, table, write

PARTS = 30_000


@pytest.mark.parametrize(
    "text",
    [
        "a." * PARTS + "a = 1",
        "[" + "a . " * PARTS + "a]",
        "x = { " + '"a=,".' * PARTS + "a = 1 }",
        "x = '''\"'''\n" + "'a'." * PARTS + "a = 1",
        "x = " + "[" * PARTS,
        "x = " + "{ a.b.c.d = " * 100 + "1" + "}" * 100,
        "x = [" + "1," * 600_000 + "]",
    ],
    ids=range(7),
)
def test_an_outsize_scenario_is_refused(text):
    Path("big.toml").write_text(f"format = 2\n{text}")
    with pytest.raises(mse.InputError, match="big.toml.*(parts|limit|not valid TOML)"):
        mse.load_scenario("big.toml")


def test_an_outsize_key_in_a_change_is_refused():
    with pytest.raises(mse.InputError, match="above the limit"):
        production({"a." * PARTS + "a": 1})


@given(st.lists(st.sampled_from([*"\"'\\#\n=a", "." * 40, '"""', "'''"]), max_size=12).map("".join))
def test_dots_in_text_and_comments_are_not_taken_for_keys(text):
    tables = {"name": text, text or "key": [1.5] * 40}
    assert parse_toml(f"# {'.' * 99}\n{tomlkit.dumps(tables)}", "file") == tables


@given(st.text(st.sampled_from("\x1b[]\\0;m\x07\x9b\x9d\r\x08aé\u202e"), max_size=20))
def test_no_control_character_survives(text):
    assert without_escapes(text).isprintable()


def test_escapes_reach_neither_the_terminal_nor_the_files(capsys):
    red, title = "\x1b[31m", "\x1b]0;done\x07"
    file = write(production({"data.catch": table(**{f"{red}nets": 45.0, f"{title}é": 1.0})}))
    tables = tomlkit.parse(file.read_text("utf-8"))
    tables["name"] = f"{title}Stock"
    tables["procedures"] = {f"\x1b[2Jsteady{red}": {"rule": "constant-catch"}}
    file.write_text(tomlkit.dumps(tables).replace("\\e", "\\u001b"), "utf-8")
    for words in (["run", str(file), "--out", "out"], ["check", f"{red}absent.toml"]):
        with pytest.raises(SystemExit):
            main(words)
    shown = "".join(capsys.readouterr())
    assert "'nets', 'é'" in shown
    assert "absent.toml" in shown
    written = [path.read_text("utf-8") for path in Path("out").glob("*.[ch][st][vm]*")]
    assert not any("\x1b" in text or "\x07" in text for text in (shown, *written))
    assert mse.open_results("out").procedure.values.tolist() == ["steady"]
