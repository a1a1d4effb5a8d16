"""What some files hold, whether DATRAS records or plain tables, and the surveys that follow."""

import zipfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import replace
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import pandas as pd

from bayesalk._utils.settings import read_settings
from bayesalk.data.design import Design, load_design, rectangle_design
from bayesalk.data.species import Species, find_species
from bayesalk.data.survey import Survey, period
from bayesalk.errors import InputError, holding_warnings, suggestion, warn
from bayesalk.io.datras.convert import rectangles, to_tables
from bayesalk.io.datras.records import Records, read_records
from bayesalk.io.limits import Limits
from bayesalk.io.log import ReadingLog
from bayesalk.io.plain import COLUMNS, PlainTables, TableFormat
from bayesalk.io.sources import Sources, Unpacker, labelled
from bayesalk.io.tables import assemble, require_catch
from bayesalk.io.text import Text, folded

DesignSource: TypeAlias = str | PathLike[str] | Design
FormatSource: TypeAlias = str | PathLike[str] | Mapping[str, Any]
Period: TypeAlias = tuple[int, int | None]

T = TypeVar("T")

NORTH_SEA_SHARE = 0.9
"""Files that name no survey get the North Sea design if this share of hauls lies in it."""

SETTINGS = "tables.toml"

UNNAMED = "fish"
"""The species of plain tables that name none."""


def _with_warnings(read: Callable[[], T]) -> tuple[T, list[str]]:
    """Return a result with the warnings that came with it, and issue them too."""
    try:
        with holding_warnings() as messages:
            return read(), messages
    finally:
        for message in messages:
            warn(message)


class SurveyFiles(ABC):
    """The content of some files, and the design that goes with it."""

    names: str
    design: Design
    present: list[Period]
    warnings: tuple[str, ...] = ()
    programme: str = ""

    @abstractmethod
    def species(self) -> str:
        """Return the one species that was asked for or that the files hold."""

    @abstractmethod
    def aged_species(self) -> list[str]:
        """Return the species whose surveys could have an index at age."""

    @abstractmethod
    def _survey(self, species: str, year: int, quarter: int | None) -> Survey: ...

    def survey(self, species: str, year: int, quarter: int | None) -> Survey:
        """Build the survey of one species, year and quarter."""
        survey, own = _with_warnings(lambda: self._survey(species, year, quarter))
        return replace(survey, warnings=(*self.warnings, *own), programme=self.programme)

    def matching(self, year: int | None, quarter: int | None) -> list[Period]:
        """Return the years and quarters that are present and match. None matches any."""
        return [(y, q) for y, q in self.present if year in (None, y) and quarter in (None, q)]

    def periods(self, year: int | None, quarter: int | None) -> list[Period]:
        """Return the years and quarters that match, or raise and list those present."""
        if not (matching := self.matching(year, quarter)):
            asked = {"year": year, "quarter": quarter}
            wanted = " and ".join(f"{k} {v!r}" for k, v in asked.items() if v is not None)
            raise InputError(
                f"{self.names}: no hauls in {wanted}. Choose from: {listed(self.present)}."
            )
        regular = [(y, q) for y, q in matching if quarter or q in (None, *self.design.quarters)]
        if others := [each for each in matching if each not in regular]:
            message = (
                f"{self.names}: {listed(others)} not done, being outside the quarters of the "
                f"design {self.design.name}. Give the quarter to have it."
            )
            if not regular:
                raise InputError(message)
            warn(message)
        return regular


def listed(periods: list[Period]) -> str:
    """Return ``2015 Q1, 2015 Q3``."""
    return ", ".join(period(*each) for each in periods)


def _periods(hauls: pd.DataFrame) -> list[Period]:
    quarters = hauls["quarter"].astype(int).tolist() if "quarter" in hauls else [None] * len(hauls)
    return sorted(set(zip(hauls["year"].astype(int).tolist(), quarters, strict=True)))


def open_files(
    files: Sources,
    species: str | int | None,
    design: DesignSource | None,
    tables: FormatSource | None,
    limits: Limits | None,
) -> SurveyFiles:
    """Read files. They are plain tables if any is named like one, and otherwise DATRAS records."""
    return open_programmes(files, species, design, tables, limits, may_mix=False)[0]


def open_programmes(
    files: Sources,
    species: str | int | None,
    design: DesignSource | None,
    tables: FormatSource | None,
    limits: Limits | None,
    may_mix: bool = True,
) -> list[SurveyFiles]:
    """Read files, and part the DATRAS records of different programmes, such as NS-IBTS and BTS."""
    found, messages = _with_warnings(lambda: _open(files, species, design, tables, limits, may_mix))
    for opened in found:
        opened.warnings = tuple(messages)
    return found


def _open(
    files: Sources,
    species: str | int | None,
    design: DesignSource | None,
    tables: FormatSource | None,
    limits: Limits | None,
    may_mix: bool,
) -> list[SurveyFiles]:
    limits, chosen = limits or Limits(), None if design is None else load_design(design)
    if not isinstance(limits, Limits):
        raise InputError("limits must be a ba.Limits, such as ba.Limits(megabytes=4000).")
    sources, unpacker = labelled(files), Unpacker(limits)
    names = ", ".join(name for name, _, _ in sources)
    texts = [(source[0], list(unpacker.texts(*source))) for source in sources]
    plain: dict[str, Text] = {}
    for text in chain.from_iterable(each for _, each in texts):
        is_plain = text.stem in COLUMNS and not _holds_records(text)
        if is_plain and plain.setdefault(text.stem, text).content != text.content:
            raise InputError(f"{text.name}: {plain[text.stem].name} is that table too. Keep one.")
    if not plain:
        if tables is not None:
            raise InputError(
                f"{names}: no table is named hauls, lengths or ages. Leave tables out."
            )
        return [*_Datras(names, texts, species, limits).by_programme(chosen, may_mix)]
    for name, each in texts:
        if not any(text.stem in COLUMNS for text in each):
            raise InputError(
                f"{name}: is none of the plain tables {', '.join(COLUMNS)}. Rename it."
            )
    folders = (Path(source) for _, _, source in sources if not isinstance(source, pd.DataFrame))
    table_format = _table_format(tables, folders)
    return [_Plain(names, PlainTables(plain, table_format, names), species, chosen, limits)]


def _holds_records(text: Text) -> bool:
    start = folded(text.content[:2000].decode(errors="replace"))
    return "recordtype" in start or "recordheader" in start


def _settings_of(path: Path) -> Path:
    """Return where the settings of a folder or of a file of tables would be."""
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        if any(Path(member).name == SETTINGS for member in archive.namelist()):
            raise InputError(f"{path}: holds a {SETTINGS}. Unpack the archive, so that it is read.")
    return (path if path.is_dir() else path.parent) / SETTINGS


def _table_format(given: FormatSource | None, paths: Iterator[Path]) -> TableFormat:
    if given is None:
        given = next(filter(Path.is_file, map(_settings_of, paths)), {})
    if isinstance(given, Mapping):
        return TableFormat.checked(given, "tables")
    return TableFormat.checked(read_settings(given, None, "table format"), str(given))


class _Plain(SurveyFiles):
    def __init__(
        self,
        names: str,
        tables: PlainTables,
        species: str | int | None,
        design: Design | None,
        limits: Limits,
    ) -> None:
        self.names, self._tables, self._limits, self._given = names, tables, limits, design
        self._wanted, self.present = species, _periods(tables.hauls)
        if (in_use := design or tables.design()) is None:
            raise InputError(
                f"{names}: there is no table named strata. Add one with the columns stratum and "
                "area_km2, or give a design."
            )
        self.design = in_use

    def aged_species(self) -> list[str]:
        return sorted({_common_name(name) for name in self._tables.species}) or [UNNAMED]

    def species(self) -> str:
        present = self.aged_species()
        if self._wanted is None:
            if len(present) > 1:
                raise InputError(f"{self.names}: name one of the species {', '.join(present)}.")
            return present[0]
        wanted = _common_name(str(self._wanted))
        if self._tables.species and wanted not in present:
            raise InputError(
                f"{self.names}: no catch of {wanted!r}.{suggestion(wanted, present)} "
                f"Choose from: {', '.join(present)}."
            )
        return wanted

    def _survey(self, species: str, year: int, quarter: int | None) -> Survey:
        log, designs = ReadingLog(), (self.design, self._given)

        def is_wanted(name: str) -> bool:
            return _common_name(name) == species

        if self.design.settings(species).day_only:
            warn(f"{self.names}: {species} is indexed by day only. Give only the day's hauls.")
        tables = self._tables.tables((year, quarter), is_wanted, designs, log, self._limits)
        return assemble(tables, self.design, species, year, quarter, log, self._limits)


def _common_name(name: str) -> str:
    """Return a known species' common name, and any other name in lower case."""
    with suppress(InputError):
        return find_species(name).name
    return name.lower()


class _Datras(SurveyFiles):
    _facts: list[str]

    def __init__(
        self,
        names: str,
        texts: list[tuple[str, list[Text]]],
        species: str | int | None,
        limits: Limits,
    ) -> None:
        self.names, self._limits = names, limits
        self._wanted: Species | None = None if species is None else find_species(species)
        self._records = read_records(texts, self._wanted, limits)
        if self._records.hh.empty:
            raise InputError(f"{names}: the HH block has no rows. Download the data again.")
        if self._records.hl.empty:
            self._records = read_records(texts, None, limits)
            wanted = self._wanted.name if self._wanted else "any species"
            raise InputError(
                f"{names}: no catch (HL) row of {wanted}. "
                f"The species with aged fish are: {', '.join(self.aged_species()) or 'none'}."
            )

    def by_programme(self, design: Design | None, may_mix: bool) -> Iterator["_Datras"]:
        """Yield the records of each programme, with a `design` or else with its own."""
        blocks = self._records.hh, self._records.hl, self._records.ca
        found = {name for rows in blocks for name in rows["survey"].unique()}
        names = sorted(found - {""})
        if len(names) > 1 and (not may_mix or "" in found):
            raise InputError(
                f"{self.names}: the surveys {', '.join(names)} are mixed. Read one at a time"
                + (", as some rows name none." if may_mix else ". A catch model takes several.")
            )
        for name in names or [""]:
            own = copy(self)
            if len(names) > 1:
                own._records = Records(*(rows[rows["survey"] == name] for rows in blocks))
                if own._records.hh.empty:
                    raise InputError(f"{self.names}: {name} has no HH records. Add its hauls.")
            own.programme, own.present, own._facts = name, _periods(own._records.hh), []
            own.design = design or own._design_for(name)
            yield own

    def aged_species(self) -> list[str]:
        ca = self._records.ca
        aged = ca.loc[ca["age"].notna(), "aphia"].value_counts()
        return [find_species(int(aphia)).name for aphia in aged.index]

    def species(self) -> str:
        present = {*self._records.hl["aphia"], *self._records.ca["aphia"]}
        if len(present) > 1:
            raise InputError(
                f"{self.names}: there are {len(present)} species, so name one. "
                f"The species with aged fish are: {', '.join(self.aged_species()) or 'none'}."
            )
        return find_species(int(present.pop())).name

    def _design_for(self, survey_name: str) -> Design:
        if survey_name in ("NS-IBTS", "BITS"):
            return load_design(survey_name.lower())
        north_sea = load_design("ns-ibts")
        fished = rectangles(self._records.hh)
        if not survey_name and fished.isin(north_sea.stratum_of).mean() >= NORTH_SEA_SHARE:
            self._facts.append("The files name no survey. The hauls lie in the design ns-ibts.")
            return north_sea
        warn(
            f"{self.names}: there is no preset design for {survey_name or 'this survey'}, so the "
            "rectangles are the strata and the index is their plain mean. Give a design to "
            "use the survey's own strata."
        )
        return rectangle_design(fished[fished != ""])

    def _survey(self, species: str, year: int, quarter: int | None) -> Survey:
        wanted, whole = find_species(species), self._records

        def during(rows: pd.DataFrame) -> pd.DataFrame:
            is_wanted = rows.get("aphia", wanted.aphia) == wanted.aphia
            return rows[(rows["year"] == year) & (rows["quarter"] == quarter) & is_wanted]

        records, log = Records(*map(during, (whole.hh, whole.hl, whole.ca))), ReadingLog()
        where = f"{self.names}: {period(year, quarter)}"
        require_catch(records.hl, records.ca, where, f"catch (HL) row of {species}")
        for fact in self._facts:
            log.state(fact)
        tables = to_tables(records, self.design, wanted, log, self._limits)
        return assemble(tables, self.design, species, year, quarter, log, self._limits)
