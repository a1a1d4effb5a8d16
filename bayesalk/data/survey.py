"""One species in one survey: hauls, catch per unit effort at length, and aged fish."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesalk._utils.arrays import Floats
from bayesalk._utils.display import Displayed
from bayesalk.compat import keeps
from bayesalk.compat.data import OfSurvey
from bayesalk.data.ages import Ages
from bayesalk.data.design import Design, SpeciesSettings
from bayesalk.data.swept_area import swept_area
from bayesalk.errors import InputError, counted, listed, warn

CORE_COLUMNS = {
    "haul",
    "stratum",
    "substratum",
    "lat",
    "lon",
    "effort",
    "length",
    "age",
    "or_older",
}


BIOLOGY = ["sex", "weight", "mature"]


class LogEntry(NamedTuple):
    """Rows that reading left out or made an assumption about. With no `record`, a plain fact."""

    record: str
    number: int
    reason: str
    left_out: bool
    first: str
    effect: str

    @property
    def sentence(self) -> str:
        """The entry in words, without its place and effect."""
        if not self.record:
            return self.reason
        rows = counted(self.number, self.record)
        return (
            f"Left out {rows}: {self.reason}." if self.left_out else f"For {rows}, {self.reason}."
        )


def period(year: int, quarter: int | None) -> str:
    """Return ``2015 Q1``, or the year alone for a survey that has no quarters."""
    return f"{year} Q{quarter}" if quarter else str(year)


@keeps(OfSurvey)
@dataclass(frozen=True, eq=False, repr=False)
class Survey(Displayed):
    """One species in one year and quarter. Get one from `read_survey`.

    A survey is immutable: its arrays are read-only, and its tables are handed out as copies.

    Attributes
    ----------
    species : str
        The common name, or the AphiaID of a species that has none here.
    year, quarter : int
        When the survey ran. The quarter is None for plain tables that give none.
    design : Design
        The design that placed the hauls.
    lengths : ndarray, shape (length,)
        The lower bound of each length class in cm, evenly spaced.
    cpue : ndarray, shape (haul, length)
        Fish per unit of effort (Jourdain et al. 2020, equation 1).
    effort_unit : str
        That unit, which is an hour in DATRAS.
    log : tuple of LogEntry
        What reading left out or assumed, each with its ``sentence``, ``first`` place and
        ``effect`` on the index.
    warnings : tuple of str
        Every warning that was given while the survey was read.
    class_width : float
        The width of the length classes in cm. A fish's mean length is half of it above its bound.
    inside_classes : tuple of float
        Those of `lengths` at which over a quarter of the catch was measured in a wider class that
        starts lower, and has been spread evenly.
    programme : str
        The survey's name in DATRAS, such as ``NS-IBTS``. Plain tables have none.

    Examples
    --------
    >>> import bayesalk as ba
    >>> survey = ba.simulate_survey(ba.Scenario(patchiness=0.3)).survey
    >>> survey.cpue.shape == (len(survey.hauls), len(survey.lengths))
    True
    """

    species: str
    year: int
    quarter: int | None
    design: Design
    lengths: Floats
    cpue: Floats
    _hauls: pd.DataFrame
    _fish: pd.DataFrame
    log: tuple[LogEntry, ...] = ()
    effort_unit: str = "hour"
    warnings: tuple[str, ...] = ()
    class_width: float = 1.0
    _unaged: pd.DataFrame | None = None
    _sex_shares: Floats | None = None
    _unread: tuple[tuple[str, str], ...] = ()
    inside_classes: tuple[float, ...] = ()
    programme: str = ""

    def __post_init__(self) -> None:
        for array in (self.lengths, self.cpue):
            array.setflags(write=False)

    @property
    def hauls(self) -> pd.DataFrame:
        """The hauls that count, indexed by name and in the order of the rows of `cpue`.

        The columns include ``stratum``, ``substratum``, ``lat`` and ``lon`` in degrees,
        ``effort``, and ``weighed_catch`` in kg per unit of effort. DATRAS also gives ``country``,
        ``ship``, ``gear``, ``depth``, ``day_of_year``, ``time_of_day`` in hours UTC at shooting,
        ``speed`` in knots, and ``distance``, ``wing_spread`` and ``door_spread`` in metres.
        """
        return self._hauls.copy()

    @property
    def fish(self) -> pd.DataFrame:
        """One row per aged fish.

        The columns include ``haul``, ``stratum``, ``lat``, ``lon``, ``length`` in cm, ``age`` in
        years as read, and ``or_older``, which marks an age that is only a lower bound. A fish
        may come from a haul that is not among `hauls`. Outside the design it has no ``stratum``.
        Where they are known, ``sex`` is F or M, ``weight`` is in kg, and ``mature`` is 1 or 0.
        """
        return self._fish.copy()

    @property
    def specimens(self) -> pd.DataFrame:
        """`fish`, followed by the fish that have a sex, a weight or a maturity but no age."""
        if self._unaged is None or self._unaged.empty:
            return self.fish.astype({"age": float})
        return pd.concat([self._fish, self._unaged], ignore_index=True)

    @property
    def cpue_by_sex(self) -> dict[str, Floats]:
        """`cpue` in three parts: females ``"F"``, males ``"M"`` and unsexed fish ``"U"``."""
        shares = np.eye(3)[2] if self._sex_shares is None else self._sex_shares
        return {sex: self.cpue * share for sex, share in zip("FMU", shares, strict=True)}

    def require_read(self, *columns: str) -> None:
        """Refuse if one of these columns of a plain table holds what it cannot, and say where.

        Reading only warns of such an optional column, since it may be a covariate of that name.
        """
        for column, problem in self._unread:
            if column in columns:
                raise InputError(problem)

    def swept_area(self, spread: str | float = "wing") -> pd.DataFrame:
        """Return the area that each haul swept, which is its distance times its spread.

        A distance that is missing, or over twofold off speed times duration, becomes that product.
        A missing speed is the ship's median. A spread that is missing, or over threefold off its
        gear's median, follows a line of log spread on log depth for that gear, moved to the ship's
        own level. So does one that is the same on all of a ship's hauls, and a quarter off what
        other ships measured. A gear that was never measured takes the others' median, over its
        gear factor.

        Parameters
        ----------
        spread : {"wing", "door"} or float, default "wing"
            The spread to use, or the standard gear's spread in metres.

        Returns
        -------
        DataFrame
            Indexed like `hauls`, with ``km2``, the ``distance`` and ``spread`` in metres, and the
            marks ``distance_filled`` and ``spread_filled``. Fish per square kilometre are `cpue`
            times ``effort`` over ``km2``.
        """
        self.require_read("distance", "speed", f"{spread}_spread")
        return swept_area(self._hauls, self.effort_unit, spread, self.title)

    @property
    def all_hauls(self) -> pd.DataFrame:
        """`hauls`, followed by the other hauls that have aged fish, such as invalid ones.

        The column ``in_index`` tells the two apart. Build covariates from this table, and every
        aged fish gets a value.
        """
        return self._with_others(self._fish)

    def _with_others(self, fish: pd.DataFrame) -> pd.DataFrame:
        others = fish[~fish["haul"].isin(self._hauls.index)].groupby("haul").first()
        others = others[others.columns.intersection(self._hauls.columns)]
        both = pd.concat([self._hauls, others]) if len(others) else self.hauls
        return both.assign(in_index=both.index.isin(self._hauls.index))

    @property
    def left_out(self) -> pd.DataFrame:
        """What is in the files but not used.

        The columns are the ``record``, its ``count``, the ``reason``, the ``first`` file and line,
        and the ``effect`` on the index.
        """
        table = pd.DataFrame([r for r in self.log if r.left_out], columns=LogEntry._fields)
        return table.drop(columns="left_out").rename(columns={"number": "count"})

    @property
    def notes(self) -> tuple[str, ...]:
        """What was filled in or assumed while reading."""
        return tuple(entry.sentence for entry in self.log if not entry.left_out)

    def with_covariates(self, covariates: pd.DataFrame) -> "Survey":
        """Return a copy whose hauls and aged fish have further columns, for a model key.

        Parameters
        ----------
        covariates : DataFrame
            Indexed by the names of `all_hauls`. A haul that it lacks gets no value.
        """
        if not isinstance(covariates, pd.DataFrame) or not covariates.index.is_unique:
            raise InputError("Give the covariates as a DataFrame with one row per haul.")
        if not covariates.index.isin(self.all_hauls.index).any():
            raise InputError("No row of the covariates names a haul. Index them like survey.hauls.")
        if taken := sorted(CORE_COLUMNS & set(covariates.columns)):
            raise InputError(f"The survey needs its own column {taken[0]!r}. Rename the covariate.")
        for name in (name for name in BIOLOGY if name in covariates.columns):
            warn(
                f"{self.title}: the covariate {name!r} takes the place of the fish's own {name}, "
                "so biomass, maturity or sexes from this copy would be wrong. Rename the covariate."
            )
        for name in covariates.columns.difference(self._hauls.columns, sort=False):
            if (own := str(name).strip().lower()) in self._hauls:
                warn(
                    f"{self.title}: the covariate {name!r} stands beside the survey's own {own!r}. "
                    f"To replace that, name it {own!r}."
                )

        def joined(table: pd.DataFrame) -> pd.DataFrame:
            return table.drop(columns=covariates.columns, errors="ignore").join(
                covariates, on="haul"
            )

        unaged = None if self._unaged is None else joined(self._unaged)
        unread = tuple(each for each in self._unread if each[0] not in covariates)
        hauls, fish = joined(self._hauls), joined(self._fish)
        return replace(self, _hauls=hauls, _fish=fish, _unaged=unaged, _unread=unread)

    def with_fish(self, fish: pd.DataFrame) -> "Survey":
        """Return a copy with other aged fish, such as some of the rows of `fish`."""
        return replace(self, _fish=fish.reset_index(drop=True))

    def subset(self, hauls: str | ArrayLike) -> "Survey":
        """Return a copy with some of the hauls. A haul's catch and fish go with it.

        The design stays as it is, so an index names the rectangles that are left without a haul.

        Parameters
        ----------
        hauls : str or array of bool
            A query, as for `pandas.DataFrame.query`, or True for each haul to keep. A query, or a
            mask of `all_hauls`, also decides on the hauls that have fish but are not in the index.
            A mask of `hauls` leaves their fish in, with a note.

        Examples
        --------
        >>> import bayesalk as ba
        >>> survey = ba.simulate_survey().survey
        >>> bool(survey.subset("lat < 57").fish["lat"].max() < 57)
        True
        """
        table = self._with_others(self.specimens)
        if isinstance(hauls, str):
            reason = f"the subset is of {hauls}"
            try:
                given = table.eval(hauls, level=1)
            except Exception as error:
                raise InputError(
                    f"{self.title}: the query {hauls!r} failed ({error}). Put text in quotes, and "
                    f"use the columns {listed(table)}."
                ) from None
        else:
            given, reason = hauls, "the subset does not hold them"
        is_kept = self._mask(given, table.index)
        lost, inside = is_kept.index[~is_kept], is_kept[self._hauls.index].to_numpy()
        if not inside.any():
            raise InputError(f"{self.title}: the subset keeps no haul. Choose others.")

        def kept(fish: pd.DataFrame) -> pd.DataFrame:
            return fish[~fish["haul"].isin(lost)].reset_index(drop=True)

        fish, log = kept(self._fish), list(self.log)
        gone = {
            "haul": self._hauls.index[~inside],
            "aged fish": pd.Index(self._fish["haul"][self._fish["haul"].isin(lost)]),
        }
        facts = ["The notes from reading are about the whole survey."] * bool(log and len(lost))
        if undecided := int((~fish["haul"].isin(is_kept.index)).sum()):
            facts += [f"The subset keeps {counted(undecided, 'aged fish')} from outside the index."]
        effect = "The index rests on the others."
        log += [
            LogEntry(record, len(names), reason, True, f"haul {names[0]}", effect)
            for record, names in gone.items()
            if len(names)
        ]
        log += [LogEntry("", 0, fact, False, "", "") for fact in facts]
        shares = self._sex_shares
        return replace(
            self,
            cpue=self.cpue[inside],
            _hauls=self._hauls[inside],
            _fish=fish,
            log=tuple(dict.fromkeys(log)),
            _unaged=None if self._unaged is None else kept(self._unaged),
            _sex_shares=None if shares is None else shares[:, inside],
        )

    def _mask(self, given: object, names: pd.Index) -> pd.Series:
        """Check a mask of the hauls, and index it by as many of their `names` as it covers."""
        if isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex):
            mask = given
        elif np.shape(values := np.asarray(given)) in ((len(self._hauls),), (len(self.all_hauls),)):
            mask = pd.Series(values, self.all_hauls.index[: len(values)])
        else:
            mask = pd.Series()
        is_whole = mask.index.is_unique and self._hauls.index.isin(mask.index).all()
        if not is_whole or pd.api.types.infer_dtype(mask) != "boolean" or mask.hasnans:
            raise InputError(
                f"{self.title}: a subset needs True or False for each of its {len(self._hauls)} "
                "hauls. Give a mask of survey.hauls, or a query such as \"country != 'SCO'\"."
            )
        return mask[mask.index.isin(names)].astype(bool)

    def with_effort(self, effort: pd.Series, unit: str) -> "Survey":
        """Return a copy whose catch is per another `unit`, given each haul's `effort` in it."""
        hauls, effort = self.hauls, effort.reindex(self._hauls.index)
        if not (is_good := np.isfinite(effort) & (effort > 0)).all():
            raise InputError(f"Haul {is_good.idxmin()} has no effort in {unit}. Give one above 0.")
        factor = hauls["effort"] / effort
        if "weighed_catch" in hauls:
            hauls["weighed_catch"] *= factor
        if "gear_factor" in hauls:
            hauls["gear_factor"] = 1.0
        cpue = self.cpue * factor.to_numpy()[:, None]
        return replace(self, cpue=cpue, _hauls=hauls.assign(effort=effort), effort_unit=unit)

    @property
    def settings(self) -> SpeciesSettings:
        """The design's settings for this species."""
        return self.design.settings(self.species)

    @property
    def title(self) -> str:
        """A short name, such as ``cod 2015 Q1``."""
        return f"{self.species} {period(self.year, self.quarter)}"

    @property
    def messages(self) -> list[str]:
        """`left_out` and `notes` as sentences."""
        return [*(entry.sentence for entry in self.log if entry.left_out), *self.notes]

    def age_groups(self, ages: tuple[int, int] | None = None) -> Ages:
        """Return `ages` checked, or else the design's, or else what the sample can support."""
        if self._fish.empty:
            raise InputError(
                f"{self.title} has no aged fish, so no age-length key can be made. Use a file "
                "with age readings (CA records in DATRAS) for this species, year and quarter."
            )
        if ages is not None:
            return Ages.of(ages)
        supported = Ages.supported_by(self._fish["age"])
        youngest = self.design.youngest_age.get(self.quarter or 0, supported.youngest)
        return Ages(youngest, max(self.settings.plus_group or supported.plus, youngest + 1))

    def ages_with_fish(self, ages: tuple[int, int] | None = None) -> Ages:
        """Return `age_groups` without the youngest that no fish had, by otolith or length limit.

        A model key has these by default, since it would give such an age some fish.
        """
        if ages is not None and self._fish.empty:
            return Ages.of(ages)
        (youngest, plus), first = self.age_groups(ages), self.age_groups().youngest
        limit = self.settings.length_limits.get(self.quarter or 0, [-np.inf])[0]
        least = [plus - 1, self._fish["age"].min()]
        least += [first] if self.cpue[:, self.lengths <= limit].any() else []
        return Ages(max(youngest, int(min(least))), plus)

    @property
    def content(self) -> str:
        """The numbers of hauls and of aged fish, in a sentence."""
        caught, fish = int(np.count_nonzero(self.cpue.any(axis=1))), self._fish
        return (
            f"{counted(len(self._hauls), 'haul')}, {caught:,} with catch. "
            f"{counted(len(fish), 'aged fish')} from {counted(fish['haul'].nunique(), 'haul')}."
        )

    def _blocks(self) -> Iterator[str]:
        yield from (
            f"Survey of {self.title}, design {self.design.name}",
            self.content,
            *self.messages,
        )
