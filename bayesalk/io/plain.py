"""Surveys outside DATRAS, as plain tables of hauls, lengths, ages and strata."""

from collections.abc import Callable, Mapping
from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, PositiveFloat, model_validator

from bayesalk._utils.arrays import Floats
from bayesalk._utils.settings import Settings
from bayesalk.data.design import Design
from bayesalk.data.design.definition import MaturityStage
from bayesalk.data.survey import BIOLOGY, CORE_COLUMNS, period
from bayesalk.data.swept_area import METRES
from bayesalk.errors import InputError, suggestion, warn
from bayesalk.io.biology import has_foreign_sexes, is_mature_or_not, with_maturity, with_sex
from bayesalk.io.limits import Limits
from bayesalk.io.log import PLACE, ReadingLog, refuse
from bayesalk.io.matching import copies, refuse_lost_catch, refuse_stacked, with_matched_hauls
from bayesalk.io.sheets import Sheet, match_columns
from bayesalk.io.tables import Tables, require_catch, sampled_fish
from bayesalk.io.text import Text, folded
from bayesalk.io.values import parse_rectangle
from bayesalk.spatial.geography import rectangles_at

# By table: the columns that it must have, and those that it may have.
_OF_FISH = ("year", "quarter", "species", "width", "sex")
_OF_TOW = ("ship", "time_of_day", "distance", "speed", "wing_spread", "door_spread")
_OF_CATCH, _COVARIATES = ("catch_weight", "weighed_catch"), ("depth", "day_of_year", "country")
COLUMNS = {
    "hauls": (
        ("haul", "year", "lat", "lon", "effort"),
        ("quarter", "stratum", "substratum", "gear", *_OF_CATCH, *_OF_TOW, *_COVARIATES),
    ),
    "lengths": (("haul", "length", "count"), (*_OF_FISH, "catch_weight")),
    "ages": (("haul", "length", "age"), (*_OF_FISH, "count", "weight", "mature", "maturity")),
    "strata": (("stratum", "area_km2"), ()),
}

# No plain index needs these, so a column of such a name may hold something else of the user's.
_MEASUREMENTS = {*_OF_TOW, *BIOLOGY, "maturity", *_OF_CATCH, *_COVARIATES}
_SETTING_OF = {"weight": "weight_unit", "distance": "distance_unit", "sex": "sexes"}

_WITHOUT_ROWS = {
    "hauls": ". Give one row per haul, zero catches too",
    "lengths": ", so every haul would be a zero. Add the catch",
    "strata": ". Give one row per stratum",
}

# The limits of each numeric column, whether it is whole, and whether a cell may be empty.
_NUMBERS = {
    "year": (1000, 9999, True, False),
    "quarter": (1, 4, True, False),
    "lat": (-90, 90, False, True),
    "lon": (-180, 360, False, True),
    "effort": (0, np.inf, False, True),
    "length": (0, 10_000, False, True),
    "width": (1e-3, 1000, False, False),
    "count": (0, np.inf, False, True),
    "age": (-np.inf, np.inf, True, True),
    "area_km2": (1e-9, np.inf, False, False),
    **dict.fromkeys([*_OF_TOW[2:], "weight", *_OF_CATCH], (0, np.inf, False, True)),
    "time_of_day": (0, 24, False, True),
    "mature": (0, 1, True, True),
}


class TableFormat(Settings):
    """How to read plain tables. ``docs/tables.md`` explains each setting."""

    format: Literal[1] = 1
    name: str = "tables"
    columns: dict[str, str] = Field(default_factory=dict)
    effort_unit: str = "unit of effort"
    length_unit: Literal["cm", "mm"] = "cm"
    catch_class_width: PositiveFloat | None = None
    age_class_width: PositiveFloat | None = None
    weight_unit: Literal["kg", "g"] = "kg"
    distance_unit: Literal["m", "km", "nautical mile"] = "m"
    sexes: dict[str, Literal["F", "M", "unknown"]] = Field(default_factory=dict)
    maturity: dict[str, MaturityStage] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _known_columns(self) -> Self:
        own = [(table, name) for table, kinds in COLUMNS.items() for name in sum(kinds, ())]
        known = {key for table, name in own for key in (name, f"{table}.{name}")}
        for key in set(self.columns) - known:
            raise ValueError(
                f"No table has a column {key!r}.{suggestion(key, known)} Under columns, write "
                "bayesalk's name first and yours second"
            )
        return self

    def column(self, table: str, name: str) -> str:
        """Return the user's name for a column."""
        return self.columns.get(f"{table}.{name}", self.columns.get(name, name))

    def mentions(self, table: str, name: str) -> bool:
        """Tell whether any setting is about a column, which shows what the user means by it."""
        is_mapped = name in self.columns or f"{table}.{name}" in self.columns
        return is_mapped or _SETTING_OF.get(name) in self.model_fields_set


class PlainTables:
    """The rows of every survey in a set of plain tables, under bayesalk's column names."""

    def __init__(self, texts: Mapping[str, Text], table_format: TableFormat, names: str) -> None:
        for table in ("hauls", "lengths"):
            if table not in texts:
                raise InputError(
                    f"{names}: there is no table named {table}. Give hauls, lengths and any ages, "
                    "as files or sheets of those names, and strata unless you give a design."
                )
        self._format, self._names = table_format, names
        self._unread: dict[str, str] = {}
        self._rows = {k: _read(k, text, table_format, self._unread) for k, text in texts.items()}
        for name, theirs in table_format.columns.items():
            if not any(name.rpartition(".")[2] in rows for rows in self._rows.values()):
                raise InputError(f"{names}: no table has the column {theirs!r}. Mend columns.")
        self._inferred: list[str] = []
        if "ages" not in texts:
            self._inferred.append("There is no table named ages, so the survey has no aged fish.")
            self._rows["ages"] = self._rows["lengths"][:0].assign(age=np.nan)
        is_repeat = _is_repeat(hauls := self._rows["hauls"])
        self.hauls = self._rows["hauls"] = hauls.loc[~is_repeat]
        unnamed = [table for table in ("lengths", "ages") if "species" not in self._rows[table]]
        if unnamed and len(self.species) > 1:
            raise InputError(
                f"{texts[unnamed[0]].name}: has no column 'species', though the other table holds "
                "several. Add it."
            )
        self._keys = {table: self._key(table) for table in ("lengths", "ages")}
        for table, key in self._keys.items():
            refuse_stacked(self._rows[table], key, hauls[is_repeat])
        self._set_classes("lengths", table_format.catch_class_width, "catch_class_width")
        self._set_classes("ages", table_format.age_class_width, "age_class_width")

    def _key(self, table: str) -> list[str]:
        """Return the columns by which a table names its hauls."""
        rows, hauls = self._rows[table], self.hauls
        key = [name for name in ("haul", "year", "quarter") if name in rows and name in hauls]
        refuse(
            hauls,
            hauls.duplicated(key),
            f"an earlier line has this haul with other values, so the table {table} cannot tell "
            "them apart. Give each haul its own name, or give every table a year",
        )
        return key

    def _set_classes(self, table: str, given: float | None, setting: str) -> None:
        rows, cm = self._rows[table], 0.1 if self._format.length_unit == "mm" else 1.0
        if "width" not in rows:
            rows["width"] = given or _common_step(rows["length"].dropna().unique()) or 1 / cm
            if not given and len(rows):
                self._inferred.append(
                    f"The table {table} is taken to have classes of {rows['width'].iloc[0] * cm:g} "
                    f"cm, each named by its lower bound. If not, set {setting}."
                )
        rows[["length", "width"]] = (rows[["length", "width"]] * cm).round(6)

    @property
    def species(self) -> list[str]:
        """The species that the tables name, if they have such a column."""
        columns = (self._rows[table].get("species", ()) for table in ("lengths", "ages"))
        return sorted(set().union(*columns) - {""})

    def design(self) -> Design | None:
        """Return the design of the table strata, if there is one."""
        if (strata := self._rows.get("strata")) is None:
            return None
        strata = strata[~_is_repeat(strata)]
        refuse(strata, strata["stratum"] == "", "the stratum has no name. Give it one")
        refuse(strata, strata.duplicated("stratum"), "this stratum has two areas. Keep one")
        is_total = strata["stratum"].map(folded).isin(["total", "sum"])
        is_total &= ~strata["stratum"].isin(self.hauls.get("stratum", []))
        refuse(strata, is_total, "this is a total, and no stratum of any haul. Remove the line")
        if "stratum" not in self.hauls:
            raise InputError("The table hauls has no column 'stratum'. Add it, or give a design.")
        parts = self._substrata().groupby(self.hauls["stratum"]).unique()
        areas = zip(strata["stratum"], strata["area_km2"], strict=True)
        by_name = {n: {"km2": km2, "substrata": sorted(parts.get(n, ()))} for n, km2 in areas}
        return Design.checked({"name": "strata", "strata": by_name}, "The table strata")

    def _substrata(self) -> pd.Series:
        """Name each haul's substratum within its stratum."""
        stratum = self.hauls["stratum"]
        return stratum + ":" + self.hauls["substratum"] if "substratum" in self.hauls else stratum

    def _in_design(self, design: Design | None) -> pd.Series:
        """Return the substrata as the user's design names them, or else the tables' own."""
        hauls = self.hauls
        if design is None:
            return self._substrata()
        # A table's 01 has become 1, and a spreadsheet may have made a number of 44E9.
        known = [part for name, each in design.strata.items() for part in each.substrata or [name]]
        spelt = {parse_rectangle(name): name for name in known}
        for column in filter(hauls.__contains__, ("substratum", "stratum")):
            given, is_exact = hauls[column], hauls[column].isin(known)
            names = given.where(is_exact, [spelt.get(parse_rectangle(n), n) for n in given])
            if names.isin(known).any():
                return names
        return pd.Series(rectangles_at(hauls["lat"], hauls["lon"]), hauls.index, object)

    def tables(
        self,
        when: tuple[int, int | None],
        is_wanted: Callable[[str], bool],
        designs: tuple[Design, Design | None],
        log: ReadingLog,
        limits: Limits,
    ) -> Tables:
        """Return one survey. `designs` holds the one in use, and the one that the user gave."""
        design, given = designs
        for sentence in self._inferred:
            log.state(sentence)
        hauls = self.hauls.assign(substratum=self._in_design(given))
        hauls = hauls[(hauls["year"] == when[0]) & (hauls.get("quarter") == when[1])]
        catch, fish = (self._during(table, hauls, is_wanted, log) for table in ("lengths", "ages"))
        require_catch(
            catch,
            fish,
            f"{self._names}: {period(*when)}",
            "row of the species in the table lengths",
        )
        catch = with_sex(catch, self._format.sexes, "catch row", log)
        hauls = self._with_catch_weight(hauls.set_index("haul"), catch, log)
        if "ship" in hauls:
            spellings = hauls["ship"].groupby(hauls["ship"].map(folded)).transform("nunique")
            log.warn(
                hauls[spellings > 1],
                "haul",
                "the ship's name differs from another only in case or punctuation",
                "They count as two ships. If they are one, spell it alike.",
            )
        if given is None:
            log.warn(
                hauls[(hauls["stratum"] != "") & ~hauls["stratum"].isin(design.strata)],
                "haul",
                "the stratum is not in the table strata",
                "They are left out of the index. If the name is misspelt, mend it.",
            )
        hauls = hauls.drop(columns=["year", "quarter", "stratum"], errors="ignore")
        of_haul = hauls.drop(
            columns=[*PLACE, *BIOLOGY, "substratum", "effort", "catch_weight"], errors="ignore"
        ).assign(
            stratum=design.strata_of(
                hauls["substratum"], hauls["lat"], hauls["lon"], hauls.get("depth")
            )
        )
        fish = fish.assign(count=fish.get("count", 1.0), or_older=False)
        refuse(fish, ~(fish["count"] % 1 == 0), "the count of aged fish must be a whole number")
        fish = fish.drop(columns=of_haul.columns, errors="ignore").join(of_haul, on="haul")
        fish = sampled_fish(self._with_biology(fish, design, log), log, limits)

        if design.gears:
            if "gear" not in hauls:
                raise InputError("The design names gears, so give the table hauls a column 'gear'.")
            other = ~hauls["gear"].str.upper().isin(design.gears)
            hauls = log.drop(hauls, other, "haul", "the gear is not among the design's")
        hauls = log.drop(hauls, ~(hauls["effort"] > 0), "haul", "the effort is missing or zero")
        unknown = catch[catch[["length", "count"]].isna().any(axis=1) & (catch["count"] != 0)]
        lacks = pd.Series(hauls.index.isin(unknown["haul"]), hauls.index)
        hauls = log.drop(hauls, lacks, "haul", "a catch row lacks its length or its count")
        if "catch_weight" in hauls:
            is_counted = hauls.index.isin(catch["haul"][catch["count"] > 0])
            why = "the catch has a weight, but no numbers at length"
            effect = (
                "They are left out of the index. If they caught none of this species, as when "
                "catch_weight is that of all species, rename that column."
            )
            is_uncounted = (hauls["catch_weight"] > 0) & ~is_counted
            hauls = log.drop(hauls, is_uncounted, "haul", why, effect)
            if is_uncounted.any():
                log.warn_of_last()
        # With no column of species, such rows may be another species.
        is_doubled = (copies(catch, ["haul"]) > 1) & (
            catch.groupby("haul")["count"].transform("size") > 4
        )
        (log.note if self.species and not is_doubled.any() else log.warn)(
            catch[catch.filter(["haul", "length", "sex"]).duplicated()],
            "catch row",
            "an earlier row has the same haul and length, and the two are added",
            "The index is too high if a row was entered twice, or is of another species.",
        )
        unit = self._format.effort_unit
        if unit.lower() in ("minute", "minutes", "min"):
            hauls, unit = hauls.assign(effort=hauls["effort"] / 60), "hour"
        return Tables(hauls, catch[catch["count"] > 0], fish, unit, tuple(self._unread.items()))

    def _with_biology(self, fish: pd.DataFrame, design: Design, log: ReadingLog) -> pd.DataFrame:
        if "maturity" in fish and "mature" not in fish:
            own = design.maturity | self._format.maturity
            if not own and is_mature_or_not(fish["maturity"]):
                log.state("The column maturity is taken to have 1 or TRUE for a mature fish.")
                own = {"1": True, "T": True, "0": False, "F": False}
            elif not own:
                log.state(
                    "The column maturity is taken to hold ICES's codes. If not, set maturity."
                )
            fish = with_maturity(fish, own, log)
        return fish if "sex" in self._unread else with_sex(fish, self._format.sexes, "fish", log)

    def _with_catch_weight(
        self, hauls: pd.DataFrame, catch: pd.DataFrame, log: ReadingLog
    ) -> pd.DataFrame:
        """Take the species' weighed catch from the table lengths, or else keep that of hauls."""
        if "catch_weight" in catch:
            by_haul = catch.groupby("haul")["catch_weight"]
            if not (differs := by_haul.transform("nunique") > 1).any():
                return hauls.assign(catch_weight=by_haul.max().reindex(hauls.index, fill_value=0.0))
            problem, remedy = "catch_weight differs within the haul", "Give the haul's on each row"
            if self._format.mentions("lengths", "catch_weight"):
                refuse(catch, differs, f"{problem}. {remedy}")
            log.warn(catch[differs], "catch row", problem, f"The column is not used. {remedy}.")
        if "catch_weight" in hauls and len(self.species) > 1:
            log.state("With several species, catch_weight is read only from the table lengths.")
            return hauls.drop(columns="catch_weight")
        return hauls

    def _during(
        self, table: str, hauls: pd.DataFrame, is_wanted: Callable[[str], bool], log: ReadingLog
    ) -> pd.DataFrame:
        """Return a table's rows of one species in some hauls, and warn of rows with no haul."""
        rows, key = self._rows[table], self._keys[table]
        if "species" in rows:
            refuse(rows, rows["species"] == "", "the species is missing. Fill it in")
            rows = rows[rows["species"].isin(list(filter(is_wanted, rows["species"].unique())))]
        when = [name for name in ("year", "quarter") if name in hauls]
        rows = with_matched_hauls(rows, pd.Index(self.hauls["haul"]), log)
        names = pd.MultiIndex.from_frame(rows[key])
        is_own = names.isin(pd.MultiIndex.from_frame(hauls[key]))
        is_unmatched = ~names.isin(pd.MultiIndex.from_frame(self.hauls[key]))
        is_now = (rows[key[1:]] == hauls[key[1:]].iloc[0]).all(axis=1)
        if table == "lengths":
            empty = hauls[~hauls["haul"].isin(rows["haul"][is_own])].set_index("haul")
            lost = rows[is_unmatched & (rows["count"] != 0)]
            refuse_lost_catch(lost[is_now[lost.index]], empty)
            if len(lost) and lost["haul"].isin(empty.index).all():
                problem = f"this haul has another {' or '.join(key[1:])} in the table hauls"
                refuse(lost, lost["haul"].isin(empty.index), f"{problem}. Make the two agree")
        elif all(name in key or self.hauls[name].nunique() == 1 for name in when):
            # A fish with no haul is of this survey if it can be of no other.
            is_own = is_own | ((rows["haul"] == "") & is_now).to_numpy()
        log.warn(
            rows[is_unmatched & ~is_own & ((rows["haul"] != "") | is_now)],
            "row",
            "the table hauls has no such haul",
            "They are not used. If a name is misspelt, its haul lacks them: mend it.",
        )
        rows = rows[is_own]
        return rows.drop(columns=["year", "quarter", "species"], errors="ignore")


def _read(
    table: str, text: Text, table_format: TableFormat, unread: dict[str, str]
) -> pd.DataFrame:
    """Type a table's own columns. Any further column of hauls or ages is kept as a covariate.

    So is a measurement that cannot be read, which is added to `unread` with the reason.
    """
    needed, optional = COLUMNS[table]
    theirs = {name: table_format.column(table, name) for name in (*needed, *optional)}
    sheet = Sheet.of(text, theirs.values())
    claimed = set(map(folded, theirs.values()))
    rows, unused = pd.DataFrame(index=sheet.cells.index), set(sheet.cells.columns) - {""}
    for name, wanted in theirs.items():
        may_be_other = name in _MEASUREMENTS and not table_format.mentions(table, name)
        is_needed = name in needed or f"{table}.{name}" in table_format.columns
        # A mapping for all tables need not suit each.
        spellings = [wanted] if is_needed or folded(name) in claimed else [wanted, name]
        if not (column := _column(sheet, name, spellings, is_needed, may_be_other)):
            continue
        try:
            rows[name] = _typed(sheet, column, name, table, table_format)
        except InputError as error:
            if not may_be_other:
                raise
            unread[name] = f"{error} If the column holds something else, rename it."
            warn(f"{unread[name]} Meanwhile it is not used as the {name}.")
            if name in _OF_CATCH:
                unused.discard(column)
        else:
            # A model may know a covariate by the user's own spelling.
            if column == name or not may_be_other:
                unused.discard(column)
    reserved = {*CORE_COLUMNS, *PLACE, *_OF_FISH, "count"} - {"sex"}
    for column in sorted(unused - reserved) if table in ("hauls", "ages") else ():
        rows[column] = sheet.values(column)
    if "weighed_catch" in theirs and "weighed_catch" in rows:
        # As `Survey.hauls` has it, per unit of effort.
        rows["catch_weight"] = rows.get("catch_weight", rows.pop("weighed_catch") * rows["effort"])
    kilograms = 0.001 if table_format.weight_unit == "g" else 1.0
    for name, factor in {
        "weight": kilograms,
        "distance": METRES[table_format.distance_unit],
    }.items():
        if name in rows and name in theirs and name not in unread:
            rows[name] = rows[name].where(rows[name] > 0) * factor
    rows = rows.assign(file=text.name, unit=text.unit, line=rows.index)
    if table == "hauls":
        refuse(rows, rows["haul"] == "", "the haul has no name. Give it one")
        rows.loc[rows["lat"].isna() | rows["lon"].isna(), ["lat", "lon"]] = np.nan
    if rows.empty and table in _WITHOUT_ROWS:
        raise InputError(f"{text.name}: has no rows{_WITHOUT_ROWS[table]}.")
    return rows


def _column(
    sheet: Sheet, name: str, spellings: list[str], is_needed: bool, may_be_other: bool
) -> str | None:
    """Return the column of the first spelling that the table has."""
    remedy = f'Rename yours, or map it with columns = {{ {name} = "your name" }} in tables.toml.'
    for spelt in spellings:
        try:
            found = match_columns(
                sheet.cells, sheet.text.name, [spelt] * is_needed, [spelt], remedy
            )
        except InputError as error:
            if not may_be_other or name not in sheet.cells:
                raise
            warn(f"{error} Meanwhile {name!r} is used as the {name}.")
            return name
        if found:
            return str(found[spelt])
    return None


def _typed(
    sheet: Sheet, column: str, name: str, table: str, table_format: TableFormat
) -> pd.Series | Floats:
    if name in _NUMBERS:
        low, high, whole, may_be_empty = _NUMBERS[name]
        return sheet.numbers(column, low, high, whole=whole, optional=may_be_empty)
    if name in _COVARIATES:
        return sheet.values(column)
    names = sheet.names(column)
    if (table, name) == ("ages", "sex") and has_foreign_sexes(names, table_format.sexes):
        line = names.ne("").idxmax()
        raise InputError(
            f"{sheet.place(line)}: the code of sex is not known ({names[line][:40]}). Write F and "
            "M, or give your codes in the setting sexes."
        )
    return names


def _is_repeat(rows: pd.DataFrame) -> pd.Series:
    return rows.drop(columns=PLACE).duplicated()


def _common_step(lengths: Floats) -> float:
    """Return the greatest step that separates all the lengths, or 0 if they are too few to tell."""
    steps = np.diff(np.sort(np.rint(lengths * 1000).astype(int)))
    return float(np.gcd.reduce(steps)) / 1000 if len(steps) > 1 else 0.0
