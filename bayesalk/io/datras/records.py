"""From the text of DATRAS Exchange files to tables of HH, HL and CA records."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesalk.data.species import SPECIES, SUPERSEDED, Species
from bayesalk.errors import InputError, counted, warn
from bayesalk.io.datras import xml
from bayesalk.io.datras.blocks import Block, blocks, cells
from bayesalk.io.datras.fields import FIELDS, HAUL_KEY, SURVEY_CODES, Field
from bayesalk.io.limits import Limits
from bayesalk.io.log import PLACE, place, refuse
from bayesalk.io.sheets import parsed_numbers, warn_if_cut
from bayesalk.io.text import Text, folded
from bayesalk.io.values import Notation, parse_number, parse_rectangle, parse_text


@dataclass(frozen=True)
class Records:
    """Hauls (HH), catch at length (HL) and individual fish (CA).

    The columns are those of `FIELDS`, and those of `PLACE`. A haul also tells whether it
    ``is_repeated`` within a table, and whether it ``lacks_catch`` in a file of all species. Hauls
    and catch rows give the number of ``species_caught`` under their haul's name.
    """

    hh: pd.DataFrame
    hl: pd.DataFrame
    ca: pd.DataFrame


# Two files may hold the same record, with and without these.
_IN_SOME_VINTAGES = [
    "code_type", "species_code", "sex", "category", "total", "sample_grams", "grams", "maturity",
    "maturity_scale", "time", "distance", "speed", "wing_spread", "door_spread",
]  # fmt: skip

MANY_SPECIES = 10
"""In a table of so many species, a haul with no row at all is more likely lost than empty."""


def tables_in(
    text: Text, limits: Limits, select: Callable[[str, pd.DataFrame], pd.DataFrame] | None = None
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the record type and the rows of each block, or those that `select` keeps of them."""
    text = xml.as_table(text, limits) if xml.is_xml(text) else text
    found = list(blocks(text))
    for block in found:
        record, positions = _columns(block)
        parts = (_parse(piece, record, positions) for piece in block.pieces())
        yield record, pd.concat(select(record, rows) if select else rows for rows in parts)
    if found:
        warn_if_cut(text)


def read_records(
    sources: Iterable[tuple[str, Iterable[Text]]], species: Species | None, limits: Limits
) -> Records:
    """Read named sources, keeping HL and CA rows of one species, or of all if it is None."""
    found: dict[str, list[pd.DataFrame]] = {record: [] for record in FIELDS}
    read, periods = [], set[tuple[object, ...]]()
    caught: dict[tuple[object, ...], set[float]] = {}

    def select(record: str, rows: pd.DataFrame) -> pd.DataFrame:
        if record == "HL":
            codes = rows["aphia"].fillna(rows["species_code"]).fillna(0)
            keys = list(_tuples(rows[HAUL_KEY].assign(code=codes).drop_duplicates()))
            for key in keys:
                caught.setdefault(key[:-1], set()).add(key[-1])
            if rows[["aphia", "species_code"]].nunique().max() >= MANY_SPECIES:
                periods.update(key[:2] for key in keys)
        rows = rows if record == "HH" else _of_species(rows, species)
        return rows.astype(dict.fromkeys(rows.select_dtypes("category").columns, object))

    for name, texts in sources:
        read.append(name)
        before = sum(map(len, found.values()))
        for record, rows in (table for text in texts for table in tables_in(text, limits, select)):
            found[record].append(rows)
        if sum(map(len, found.values())) == before:
            raise InputError(
                f"{name}: not a DATRAS Exchange file, since it holds no HH, HL or CA record. "
                "Download 'Exchange Data' from datras.ices.dk, or give a folder of plain tables "
                "named hauls, lengths, ages and strata."
            )
    names = ", ".join(read)
    for record, content in {"HH": "hauls", "HL": "catch at length", "CA": "aged fish"}.items():
        if not found[record]:
            raise InputError(
                f"{names}: no {record} records, so no {content}. Download HH, HL and CA together, "
                "or name the file that holds them too."
            )
    records = Records(*(_combined(found[record]) for record in FIELDS))
    _refuse_renamed_hauls(records.hh)
    for rows in (records.hh, records.hl):
        counts = [len(caught.get(key, ())) for key in _tuples(rows[HAUL_KEY])]
        rows["species_caught"] = np.array(counts, int)
    of_all = np.array([when in periods for when in _tuples(records.hh[HAUL_KEY[:2]])], bool)
    records.hh["lacks_catch"] = of_all & (records.hh["species_caught"] == 0)
    return records


def _tuples(rows: pd.DataFrame) -> Iterator[tuple[Any, ...]]:
    return zip(*(column.tolist() for _, column in rows.items()), strict=True)


def _columns(block: Block) -> tuple[str, dict[str, int]]:
    """Tell a block's record type from its header, and find the position of each field."""

    def positions(field: Field) -> list[int]:
        names = set(map(folded, field.names))
        return [position for position, name in enumerate(block.header) if name in names]

    def missing(record: str) -> list[str]:
        fields = FIELDS[record]
        needed = [field for field in fields.values() if field.required]
        if "aphia" in fields and not positions(fields["aphia"]):
            needed += [fields["code_type"], fields["species_code"]]
        return [field.names[0] for field in needed if not positions(field)]

    record = min(FIELDS, key=lambda record: len(missing(record)))
    where = f"{block.file}, {block.unit} {block.line}: the {record} header"
    if missing(record):
        raise InputError(
            f"{where} lacks {', '.join(missing(record))}. Use the file as DATRAS delivers it."
        )
    for field in FIELDS[record].values():
        if len(positions(field)) > 1:
            raise InputError(f"{where} has {field.names[0]} twice. Remove one of the columns.")
    fields = FIELDS[record].items()
    return record, {name: found[0] for name, field in fields if (found := positions(field))}


def _parse(block: Block, record: str, positions: dict[str, int]) -> pd.DataFrame:
    raw, fields = cells(block, positions), FIELDS[record]
    numeric = [name for name in raw if fields[name].kind not in ("text", "rectangle")]
    texts = (cell for name in numeric for cell in raw[name].cat.categories.tolist())
    notation = Notation.of(texts, block.delimiter)
    rows = pd.DataFrame(
        {
            name: _values(raw.get(name), raw.index, field, block, notation)
            for name, field in fields.items()
        },
        index=raw.index,
    )
    for name, value in {"file": block.file, "unit": block.unit}.items():
        rows[name] = pd.Categorical.from_codes(np.zeros(len(rows), int), [value])
    rows["line"] = rows.index
    rows = rows[(rows["record"] != "") | rows["year"].notna() | (rows["country"] != "")]
    if "record" not in positions:
        rows = rows.assign(record=record)
    problems = {
        f"is not a record of type {record}, as its header implies": rows["record"] != record,
        "has no Year of four digits": ~rows["year"].between(1000, 9999),
        "has no Quarter from 1 to 4": ~rows["quarter"].isin([1, 2, 3, 4]),
    }
    for problem, is_bad in problems.items():
        refuse(rows, is_bad, f"{problem}. Mend or remove the line")
    survey, acronym = rows["survey"].cat, rows.pop("acronym")
    names = [SURVEY_CODES.get(name, name) for name in (*acronym.cat.categories, *survey.categories)]
    of_survey = survey.codes.astype(int) + len(acronym.cat.categories)
    named = pd.Categorical(names)[np.where(acronym == "", of_survey, acronym.cat.codes)]
    rows = rows.assign(survey=named.remove_unused_categories())
    return rows.astype({"year": int, "quarter": int})


def _values(
    column: pd.Series | None, lines: pd.Index, field: Field, block: Block, notation: Notation
) -> pd.Categorical | np.ndarray:
    """Parse one column. Each distinct text is parsed once."""
    if column is None:
        column = pd.Series("", lines, "category")
    if field.kind in ("text", "rectangle"):
        parse = parse_text if field.kind == "text" else parse_rectangle
        texts = column.cat.categories.tolist()
        recode, cleaned = pd.factorize(np.array([*map(parse, texts)], object))
        return pd.Categorical.from_codes(recode[column.cat.codes.to_numpy()], cleaned)
    return parsed_numbers(
        column.rename(field.names[0]),
        lambda text: parse_number(text, field.kind, notation),
        f"{block.file}, {block.unit}",
        ", or -9 for no value",
    )


def _of_species(rows: pd.DataFrame, wanted: Species | None) -> pd.DataFrame:
    """Take the AphiaID from its own column or from a WoRMS or ITIS code, and select by it."""
    code, is_itis = rows["species_code"], rows["code_type"] == "T"
    from_itis = code.map({tsn: each.aphia for each in SPECIES for tsn in each.tsn}).where(is_itis)
    aphia = rows["aphia"].fillna(code.where(rows["code_type"] == "W")).fillna(from_itis)
    aphia = aphia.replace(SUPERSEDED)
    # An unknown ITIS code is some other species, unless the wanted one's own is unknown too.
    may_be_wanted = aphia.isna() & code.notna() & ~(is_itis & bool(not wanted or wanted.tsn))
    if may_be_wanted.any():
        warn(
            f"{place(rows[may_be_wanted].iloc[0])}: the species code has no known AphiaID "
            f"({counted(int(may_be_wanted.sum()), 'row')} in all). Any such catch of the wanted "
            "species is missed, and its haul counts as a zero: use a download with ValidAphiaID."
        )
    return rows.assign(aphia=aphia)[aphia == wanted.aphia if wanted else aphia.notna()]


def _refuse_renamed_hauls(hh: pd.DataFrame) -> None:
    """Refuse a haul that two files hold under different names, as two vintages of DATRAS do."""
    tows = hh.dropna(subset="lat").round({"lat": 3, "lon": 3})
    same_tow = tows.groupby(
        ["year", "quarter", "month", "day", "lat", "lon", "minutes"], dropna=False
    )
    refuse(
        tows,
        tows["file"] != same_tow["file"].transform("first"),
        "another file has a haul of the same day, position and duration under another name, so it "
        "would count twice. Use one download per survey",
    )


def _combined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Join blocks of one record type. A haul that two files both hold counts once."""
    for number, block in enumerate(parts):
        block["block"] = number
    rows = pd.concat(parts, ignore_index=True)
    unit = [*HAUL_KEY, "aphia"] if "aphia" in rows else HAUL_KEY
    content = list(rows.columns.difference([*PLACE, "block", "survey", *_IN_SOME_VINTAGES]))
    if "aphia" not in rows:
        is_repeat = rows.duplicated([*unit, "block"])
        rows["is_repeated"] = is_repeat.groupby([rows[name] for name in unit]).transform("any")
        rows = rows.drop_duplicates(content).copy()
        repeated = rows[rows.duplicated(unit)]
    elif len(parts) == 1:
        return rows
    else:
        is_first = rows["block"] == rows.groupby(unit)["block"].transform("min")
        row_hash = pd.util.hash_pandas_object(rows[content], index=False)
        rows["digest"] = row_hash.groupby([rows[name] for name in [*unit, "block"]]).transform(
            "sum"
        )
        repeated = rows[rows["digest"] != rows.groupby(unit)["digest"].transform("first")]
        rows = rows[is_first]
    if len(repeated):
        row = repeated.iloc[0]
        earlier = rows[(rows[unit] == row[unit]).all(axis=1)].iloc[0]
        raise InputError(
            f"{place(row)}: this haul also stands at {place(earlier)}, with other values. "
            "Keep one version of it."
        )
    return rows
