"""Text as UTF-8 with line feeds, however it was encoded."""

import codecs
import re
from dataclasses import dataclass
from unicodedata import normalize

DELIMITERS = ",;\t|"
"""Spaces part the values too, as in R's ``write.table``, where none of these does."""


@dataclass(frozen=True)
class Text:
    """The content of one file, sheet or DataFrame.

    Attributes
    ----------
    name : str
        For messages.
    stem : str
        The name without folder or suffix, in lower case. It tells a plain table's role.
    content : bytes
    unit : str
        What a message calls a line. Any other than ``"line"`` counts from 1 after the header.
    """

    name: str
    stem: str
    content: bytes
    unit: str = "line"

    @property
    def first_line(self) -> int:
        """The number that messages give to the first line."""
        return int(self.unit == "line")


def folded(name: str) -> str:
    """Return a column's name without case, spaces or punctuation, but for signs as in ``<20cm``.

    R turns a byte-order mark into the first letters of a name, so those go too.
    """
    return re.sub(r"^(ï\.\.|x\.u\.feff\.)|[^\w<>≤≥+]|_", "", normalize("NFC", name).casefold())


def as_utf8(content: bytes) -> bytes:
    """Decode by the byte-order mark, or else as UTF-8, or else as a Windows code page."""
    if not content.isascii() or b"\0" in content[:64]:
        content = _decode(content).replace("\N{NO-BREAK SPACE}", " ").encode()
    if not re.search(rb"\r(?!\n)", content):
        return content.replace(b"\r", b"")
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


_WINDOWS_1252 = {n: bytes([n]).decode("cp1252", "ignore") or chr(n) for n in range(128, 160)}


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32", errors="replace")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    if b"\0" in content[:2]:
        return content.decode("utf-16-be" if content[0] == 0 else "utf-16-le", errors="replace")
    try:
        return content.decode("utf-8").replace("\ufeff", "")
    except UnicodeDecodeError:
        # Letters beyond ASCII occur only in labels, where any one-to-one decoding keeps the joins.
        return content.decode("latin-1").translate(_WINDOWS_1252)
