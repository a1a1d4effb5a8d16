"""One survey, written in each of the forms that people have it in."""

import io
import zipfile
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd

from bayesalk.io.datras.fields import FIELDS, SUBMISSION, SUBMISSION_TAIL

#: What a file that is damaged at random may be warned of.
SIGNS_OF_DAMAGE = (
    "may be cut short", "header has .* names", "no HH record matches", "no such haul",
    "fish were aged but no catch", "no known AphiaID", "no preset design", "the gear is",
    "far from the others", "away from StatRec", "cannot belong", "not in the table strata",
)  # fmt: skip


def records_of(text):
    """Split a three-block download into tables of text."""
    blocks = ("RecordType" + block for block in text.split("RecordType")[1:])
    tables = (pd.read_csv(io.StringIO(b), dtype=str, keep_default_na=False) for b in blocks)
    return dict(zip(FIELDS, tables, strict=True))


def assert_same_measurements(first, second):
    """Compare sex, weight, maturity and the measurements of the tow."""
    of_tow = ["ship", "time_of_day", "distance", "speed", "wing_spread", "door_spread"]
    for table, columns in {
        "hauls": [*of_tow, "weighed_catch"],
        "specimens": ["haul", "length", "age", "sex", "weight", "mature"],
    }.items():
        tables = (getattr(survey, table)[columns] for survey in (first, second))
        pd.testing.assert_frame_equal(*tables, check_dtype=False, check_index_type=False)
    for sex in "FMU":
        np.testing.assert_allclose(first.cpue_by_sex[sex], second.cpue_by_sex[sex])


def zipped(text, name="DATRASDataTable.csv"):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, text)
    return packed.getvalue()


def as_xml(record, table):
    def element(name, value):
        empty = f'<{name} xsi:nil="true" />' if len(name) % 2 else f"<{name} />"
        return empty if value == "-9" else f"<{name}>{escape(value)}  </{name}>"

    row, root = f"Cls_DatrasExchange_{record}", f"ArrayOfCls_DatrasExchange_{record}"
    rows = (
        f"<{row}>{''.join(map(element, table, values))}</{row}>\n" for values in table.to_numpy()
    )
    spaces = 'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xmlns="ices.dk.local/DATRAS"'
    return f'<?xml version="1.0" encoding="utf-8"?>\n<{root} {spaces}>\n{"".join(rows)}</{root}>'


def with_new_names(record, table):
    return table.rename(columns={f.names[0]: f.names[-1] for f in FIELDS[record].values()})


def as_api(record, table):
    """The download service: new names, two HH names with no values, and a blank first CA row."""
    table = with_new_names(record, table)
    if record == "HH":
        table = table.assign(**{f"Other{n}": -9 for n in range(69 - table.shape[1])})
    header, rows = table.assign(DateofCalculation=20260101).to_csv(index=False).split("\n", 1)
    if record == "HH":
        header = header.replace("DateofCalculation", "EDOM,ReasonHaulDisruption,DateofCalculation")
    blank = "," * header.count(",") + "\n" if record == "CA" else ""
    return zipped(f"\ufeff{header}\n{blank}{rows}")


def _by_tsn(table):
    table = table.drop(columns=["Survey", "ValidAphiaID"], errors="ignore")
    return table.assign(SpecCodeType="T", SpecCode="164712") if "SpecCode" in table else table


def _layout_of_2010(records):
    old = {"LngtClass": "LngtClas", "AgeRings": "Age", "CANoAtLngt": "NoAtALK"}
    blocks = (
        _by_tsn(records[r]).rename(columns=old if r == "CA" else {}) for r in ("CA", "HH", "HL")
    )
    return [zipped("".join(block.to_csv(index=False) for block in blocks))]


def _submission(records):
    lines = []
    for record, table in records.items():
        fields = table.reindex(
            columns=f"{SUBMISSION[record]} {SUBMISSION_TAIL[record]} Later".split(), fill_value="-9"
        )
        lines += fields.to_csv(index=False, header=False).splitlines(keepends=True)
    return ["".join(sorted(lines, key=lambda line: line[3:])).encode()]


def typed(table):
    """What pandas makes of a table when it guesses the types."""
    return pd.read_csv(io.StringIO(table.to_csv(index=False)))


def as_r(table, separator=" "):
    """R's write.table: quoted text, NA, and row names that have no cell in the header."""

    def cell(value):
        if isinstance(value, bool):
            return str(value).upper()
        return (
            "NA" if pd.isna(value) else f'"{value}"' if isinstance(value, str) else f"{value:.15g}"
        )

    rows = [table.columns, *([str(n), *row] for n, row in enumerate(table.to_numpy(object), 1))]
    return "".join(separator.join(map(cell, row)) + "\n" for row in rows).encode()


def _through_r(table):
    """R reads -9 as missing if told to, and a column of T or of F as logical."""
    table = typed(_by_tsn(table)).replace(-9, float("nan"))
    return as_r(table).replace(b'"T"', b"TRUE").replace(b'"F"', b"FALSE")


def workbook(tables):
    book = io.BytesIO()
    with pd.ExcelWriter(book, engine="openpyxl") as writer:
        for name, table in tables.items():
            table.to_excel(writer, sheet_name=name, index=False)
    return book.getvalue()


#: From tables of records to the contents of files, or to DataFrames.
VINTAGES = {
    "2010": _layout_of_2010,
    "submission": _submission,
    "separate files": lambda records: [t.to_csv(index=False).encode() for t in records.values()],
    "download service": lambda records: [as_api(*each) for each in records.items()],
    "xml": lambda records: [as_xml(*each).encode() for each in records.items()],
    "xml in utf-16": lambda records: [as_xml(*each).encode("utf-16") for each in records.items()],
    "DataFrames": lambda records: [typed(t).drop(columns="RecordType") for t in records.values()],
    "R": lambda records: [_through_r(table) for table in records.values()],
    "parquet": lambda records: [typed(table).to_parquet() for table in records.values()],
    "excel": lambda records: [workbook({name: typed(t) for name, t in records.items()})],
}


def saved(sources, folder):
    """Write the sources that are bytes, and return what `read_survey` takes."""
    for number, source in enumerate(sources):
        if isinstance(source, bytes):
            (folder / f"part{number}").write_bytes(source)
    return [folder / f"part{n}" if isinstance(s, bytes) else s for n, s in enumerate(sources)]
