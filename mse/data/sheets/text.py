"""From a file to text, whatever it was saved in."""

import codecs
import re
import unicodedata
from pathlib import Path

from mse.common import limits
from mse.data.sheets.remarks import remark
from operating_models.common.errors import InputError, suggest

MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it goes first.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "big5", "cp949"]


def read_bytes(path: Path, limit: int = limits.FILE_BYTES) -> bytes:
    """A file's content, or an error that says why not."""
    try:
        if not path.is_file():
            nearby = [file.name for file in path.parent.iterdir()] if path.parent.is_dir() else []
            hint = suggest(path.name, nearby) if nearby else ""
            raise InputError(f"{path}: there is no such file. {hint}".strip())
        limits.require_within(path.stat().st_size, limit, f"{path}: bytes", "Is it the right file?")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None


def decode(content: bytes, name: str, encoding: str | None = None) -> str:
    """Text with Unix line ends. A code page cannot be detected for sure, so that warns."""
    encoding = encoding or _detect(content, name)
    try:
        text = content.decode(encoding)
    except LookupError:
        raise InputError(f"{name}: '{encoding}' is not a known encoding; try cp1252") from None
    except ValueError:
        raise InputError(f"{name}: this is not {encoding} text. Save it as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{name}: this is not a text file. Save it as CSV or xlsx")
    text = re.sub("\r+\n|\r", "\n", text).replace("\ufeff", "").rstrip("\x1a")
    return unicodedata.normalize("NFC", text)


def _detect(content: bytes, name: str) -> str:
    for mark, encoding in MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[::2].count(0), content[1::2].count(0)
    if max(even, odd) > len(content) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        encoding = _code_page(content)
        remark(f"{name}: not UTF-8, so read as {encoding}. If names look wrong, save it as UTF-8")
        return encoding
    return "utf-8"


def _code_page(content: bytes) -> str:
    # Lone accents among plain letters are Western European; detectors need more text than that.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", content):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(content, cp_isolation=CODE_PAGES).best()
    return best.encoding if best else "latin-1"
