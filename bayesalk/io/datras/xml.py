"""The replies of ICES's XML service, as tables."""

import csv
import io
import re

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser, ParseError

from bayesalk.errors import InputError
from bayesalk.io.datras.fields import SUBMISSION
from bayesalk.io.limits import Limits
from bayesalk.io.text import Text

_MOST_FIELDS = 500


def is_xml(text: Text) -> bool:
    """Tell markup from delimited text."""
    return re.match(rb"\s*<[?!A-Za-z]", text.content) is not None


def as_table(text: Text, limits: Limits) -> Text:
    """Turn an element per record, with a child per field, into lines under a header."""
    reader = _Reader(text.name, limits)
    # A document type can declare entities that swell without bound, and DATRAS never sends one.
    parser = DefusedXMLParser(target=reader, encoding="utf-8", forbid_dtd=True)
    try:
        parser.feed(text.content.lstrip())
        parser.close()
    except DefusedXmlException:
        reader.refuse()
    except ParseError as error:
        raise InputError(f"{text.name}: the XML is damaged ({error}). Download it again.") from None
    names, table = list(reader.names) or SUBMISSION[reader.record].split(), io.StringIO()
    # A record may leave out a field that has no value, even the one that marks a header.
    names += [] if {"RecordType", "RecordHeader"} & set(names) else ["RecordType"]
    writer = csv.DictWriter(table, names, "", "ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows({"RecordType": reader.record, **row} for row in reader.rows)
    return Text(text.name, text.stem, table.getvalue().encode(), "record")


class _Reader:
    def __init__(self, file: str, limits: Limits) -> None:
        self._file, self._limits, self._depth, self.record = file, limits, 0, ""
        self._pieces: list[str] = []
        self.names: dict[str, None] = {}
        self.rows: list[dict[str, str]] = []

    def refuse(self) -> None:
        raise InputError(
            f"{self._file}: this is a web page or other XML, and no reply of the DATRAS service. "
            "Download the data again."
        )

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        self._pieces.clear()
        if self._depth == 1:
            kind = re.search(r"ArrayOfCls_DatrasExchange_(HH|HL|CA)", tag)
            self.record = kind[1] if kind else ""
        elif self._depth == 2:
            self.rows.append({})
            self._limits.require("rows", len(self.rows), self._file)
        if not self.record or self._depth > 3 or len(self.names) > _MOST_FIELDS:
            self.refuse()

    def data(self, piece: str) -> None:
        self._pieces.append(piece)

    def end(self, tag: str) -> None:
        if self._depth == 3:
            name = tag.rpartition("}")[2]
            self.names[name], self.rows[-1][name] = None, " ".join("".join(self._pieces).split())
        self._depth -= 1
