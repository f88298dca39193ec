"""Taking terminal escapes out of users' text, so that a name cannot redraw or hide a message."""

import re

ESCAPES = re.compile(
    r"(?:\x1b\[|\x9b)[0-?]*[ -/]*[@-~]"  # Colours and movements of the cursor.
    r"|(?:\x1b[\]PX^_]|\x9d)[^\x07\x1b\x9c\x9d\n]*(?:\x07|\x1b\\|\x9c)"  # Titles and links.
    r"|\x1b[ -/]*[0-~]"
    r"|[\x00-\x08\x0b-\x1f\x7f-\x9f]"  # Every other control but the tab and the new line.
    r"|[\u202a-\u202e\u2066-\u2069]"  # These reverse the order in which text is shown.
)


def without_escapes(text: str) -> str:
    r"""The text as plain characters.

    >>> without_escapes("\x1b[31mJPN\x1b[0m\x07")
    'JPN'
    """
    return ESCAPES.sub("", text)
