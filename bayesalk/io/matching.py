"""Tying rows of catch and of fish to their hauls, so that none is lost or counts twice."""

import re
from collections.abc import Collection
from decimal import Decimal

import numpy as np
import pandas as pd

from bayesalk.errors import InputError
from bayesalk.io.log import PLACE, ReadingLog, place, refuse
from bayesalk.io.values import parse_text

_GROUPED = re.compile(r"\d{1,3}([,.' ]\d{3})+(\.0+)?")
_SCIENTIFIC = re.compile(r"(\d)(?:[.,](\d+))?e\+(\d\d?)")


def _unformatted(name: str) -> str:
    """Undo a number format, unless it has lost digits as ``2.10E+03`` has."""
    name = name.casefold()
    if grouped := _GROUPED.fullmatch(name):
        return re.sub(r"\D", "", name.removesuffix(grouped[2] or ""))
    if match := _SCIENTIFIC.fullmatch(name):
        decimals, power = len(match[2] or ""), int(match[3])
        # R writes 100000 as 1e+05.
        if decimals >= power or (decimals == 0 and power >= 5):
            return f"{Decimal(name.replace(',', '.')).normalize():f}"
    return name


def with_matched_hauls(rows: pd.DataFrame, hauls: pd.Index, log: ReadingLog) -> pd.DataFrame:
    """Give a row its haul's name where the two differ only in letter case or number format."""

    def plain(name: str) -> str:
        return ":".join(map(_unformatted, name.split(":")))

    unmatched = rows["haul"][~rows["haul"].isin(hauls)]
    if unmatched.empty:
        return rows
    names = hauls.unique()
    known = pd.Series(names, names.map(plain), object)
    matched = unmatched.map(plain).map(known[~known.index.duplicated(keep=False)]).dropna()
    if len(matched):
        what = f"the haul's name is written in another way, as {unmatched[matched.index[0]]!r} for"
        log.note(rows.loc[matched.index], "row", f"{what} {matched.iloc[0]!r}", "None.")
    return rows.assign(haul=matched.reindex(rows.index).astype(object).fillna(rows["haul"]))


def by_country(codes: pd.Series, rows: pd.DataFrame, known: Collection[str]) -> pd.Series:
    """Put the row's country before its code, as in ``DK:TVS``, where that is among the `known`."""
    if not any(":" in code for code in known):
        return codes.astype(object)
    country = pd.Series(rows.get("country", ""), rows.index).map(lambda c: parse_text(str(c)))
    national = country.astype(object) + ":" + codes.astype(object)
    return national.where(national.isin(known), codes)


def copies(rows: pd.DataFrame, key: list[str]) -> pd.Series:
    """Return the greatest number of whole copies into which the rows of each row's haul divide."""
    content = pd.util.hash_pandas_object(rows.drop(columns=PLACE, errors="ignore"), index=False)
    alike, haul = content.map(content.value_counts()), rows.groupby(key, dropna=False).ngroup()
    divisor = np.zeros(len(rows), int)
    np.gcd.at(divisor, haul.to_numpy(), alike.to_numpy(int))
    return pd.Series(divisor[haul.to_numpy()], rows.index)


def refuse_stacked(rows: pd.DataFrame, key: list[str], repeated_hauls: pd.DataFrame) -> None:
    """Refuse catch or fish that stand twice, where their haul does so too."""
    if repeated_hauls.empty:
        return
    own = rows[
        pd.MultiIndex.from_frame(rows[key]).isin(pd.MultiIndex.from_frame(repeated_hauls[key]))
    ]
    refuse(
        own,
        (copies(own, key) > 1) & own.drop(columns=PLACE).duplicated(),
        "this row and its haul both stand twice, as when overlapping tables are stacked. Keep one "
        "copy of each haul and its rows, or give DATRAS downloads as separate files or DataFrames",
    )


def refuse_lost_catch(unmatched: pd.DataFrame, empty_hauls: pd.DataFrame) -> None:
    """Refuse catch that names no haul, if it could belong to a haul that would count as a zero."""
    if len(unmatched) and len(empty_hauls):
        row, haul = unmatched.iloc[0], empty_hauls.iloc[0]
        raise InputError(
            f"{place(row)}: this catch is of haul {row['haul']!r}, which is not among the hauls. "
            f"It may belong to one that would otherwise count as a zero, such as {haul.name!r} "
            f"({place(haul)}). Write the names alike in both tables, or remove the catch of hauls "
            "that you have left out."
        )
