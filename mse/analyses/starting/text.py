"""Filling in the template. A user's text reaches it only through a filter that keeps it text."""

import re
import textwrap
from pathlib import Path
from typing import Any

import jinja2
import tomlkit

from mse.common.escapes import without_escapes
from mse.common.wording import quoted

WIDTH = 100


def value_text(value: Any) -> str:
    """A value as TOML, on one line.

    >>> print(value_text({"JPN.II": [120000.0, 0.25, 'a "b"']}))
    { "JPN.II" = [120_000, 0.25, "a \\"b\\""] }
    """
    if isinstance(value, dict):
        pairs = (f"{key_text(key)} = {value_text(own)}" for key, own in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(value_text, value))}]"
    if isinstance(value, str):
        # Some editors break a line at these, which would end a comment that holds the value.
        text = tomlkit.string(without_escapes(value)).as_string()
        return text.replace("\u2028", r"\u2028").replace("\u2029", r"\u2029")
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return f"{value:_.0f}" if value >= 10_000 else f"{value:.0f}"
    return tomlkit.item(value).as_string()


def key_text(key: str) -> str:
    """A name as a TOML key."""
    return key if re.fullmatch(r"[\w-]+", key, re.ASCII) else value_text(key)


def comment(text: str) -> str:
    """Lines of comment. Any line break in the text is only a space."""
    words = " ".join(without_escapes(text).split())
    return textwrap.fill(
        words, WIDTH, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False
    )


def switched_off(text: str) -> str:
    """Lines that take effect once their first "# " is removed."""
    return "".join(f"# {line}".rstrip() + "\n" for line in text.rstrip("\n").split("\n"))


def render(**context: Any) -> str:
    """The scenario file."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "toml": value_text,
        "key": key_text,
        "comment": comment,
        "quoted": quoted,
        "switched_off": switched_off,
    }
    return environment.get_template("scenario.toml.jinja").render(context)
