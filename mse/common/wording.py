"""Lists of names and of years, as messages give them."""

from collections.abc import Iterable


def quoted(names: Iterable[str], most: int | None = None) -> str:
    """Names for a message, of which only the first `most` are spelt out."""
    listed = [f"'{name}'" for name in names]
    shown = listed[:most]
    return ", ".join(shown) + (f" and {len(listed) - len(shown)} more" * (shown != listed))


def span(years: Iterable[int]) -> str:
    """A few years in full, or many in brief."""
    listed = sorted(years)
    return (
        ", ".join(map(str, listed))
        if len(listed) < 5
        else f"{len(listed)} years, {listed[0]} to {listed[-1]}"
    )
