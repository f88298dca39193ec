"""Checking a table against its schema, and wording pydantic's errors as one message."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel, ValidationError

from operating_models.common.errors import InputError, suggest

M = TypeVar("M", bound=BaseModel)


class _Problem(NamedTuple):
    path: list[str | int]  # Keys, and positions in lists.
    error: Any  # One of pydantic's error details.


def validate(model: type[M], table: Mapping[str, Any], source: str, prefix: str = "") -> M:
    """The settings in a table, or an `InputError`."""
    try:
        return model.model_validate(table)
    except ValidationError as error:
        found = [_Problem(_path(table, each), each) for each in error.errors()]
    except (ArithmeticError, RecursionError) as error:
        raise InputError(
            f"{source}: {prefix or 'a setting'} holds a value too extreme to use ({error})"
        ) from None
    # A union reports once for each alternative; the one that got furthest is what was meant.
    first = found[0].path
    related = [own for own in found if own.path[: len(first)] == first]
    path, worst = max(
        related, key=lambda own: (len(own.path), not own.error["type"].endswith("_type"))
    )
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path)
    key = (prefix + key).lstrip(".")
    raise InputError(f"{source}: {key}{': ' if key else ''}{_explain(worst)}")


def _path(table: Any, error: Any) -> list[str | int]:
    """The error's location, without the names that pydantic gives to a union's alternatives."""
    path = []
    for part in error["loc"]:
        in_list = isinstance(table, list) and isinstance(part, int) and part < len(table)
        if in_list or (isinstance(table, dict) and part in table):
            table = table[part]
            path.append(part)
    return [*path, error["loc"][-1]] if error["type"] == "missing" else path


def _explain(error: Any) -> str:
    kind, context, given = error["type"], error.get("ctx", {}), error["input"]
    if kind == "missing":
        return "this key is required; add it"
    if kind == "value_error":
        return str(context["error"])
    if kind == "union_tag_not_found":
        return f"this must be a table with the key {context['discriminator']}"
    if kind in ("union_tag_invalid", "literal_error"):
        choices = re.findall(r"'([^']*)'", context.get("expected_tags") or context["expected"])
        value = str(context.get("tag", given))[:60]
        return f"'{value}' is not allowed. {suggest(value, choices or [context['expected']])}"
    message = re.sub(r"^(Input|List|Dictionary|String) should", "this should", error["msg"])
    message = re.sub(r"a valid dictionary.*", "a table", message).replace("a valid ", "a ")
    if kind.startswith("too_"):
        is_range = kind == "too_long" and context["max_length"] == 2
        return message.replace(" after validation", "") + ". Give just the two ends" * is_range
    message += f", not {repr(given)[:60]}"
    if kind == "less_than_equal" and context["le"] <= 1 and 2 <= given <= 100 * context["le"]:
        message += f". If that is a percentage, write {given / 100:g}"
    return message
