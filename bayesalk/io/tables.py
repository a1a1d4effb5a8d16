"""From plain tables of hauls, catch and aged fish to a `Survey` under a design."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.data import screening
from bayesalk.data.design import Design
from bayesalk.data.survey import BIOLOGY, Survey, period
from bayesalk.errors import InputError, warn
from bayesalk.io import outliers
from bayesalk.io.limits import Limits
from bayesalk.io.log import PLACE, ReadingLog
from bayesalk.io.matching import by_country

# The margin keeps a bound such as 0.3 / 0.1 from falling into the class below.
_MARGIN = 1e-9


@dataclass(frozen=True)
class Tables:
    """One species in one survey, in no particular file format. Any table may have `PLACE`.

    Attributes
    ----------
    hauls : DataFrame
        The usable hauls by name, with ``substratum``, ``lat``, ``lon``, ``effort``, any
        ``catch_weight`` in kg, and covariates.
    catch : DataFrame
        ``haul``, the lower bound ``length`` and ``width`` of a class in cm, and the ``count`` of
        fish in the whole haul, and any ``sex``.
    fish : DataFrame
        ``haul``, ``stratum``, ``lat``, ``lon``, ``length``, ``width``, ``age``, ``or_older``,
        the ``count`` of like fish, any of `BIOLOGY`, and covariates. An age may be missing.
    unread : tuple of (str, str)
        Each optional column that is only a covariate, with the reason why it cannot be more.
    """

    hauls: pd.DataFrame
    catch: pd.DataFrame
    fish: pd.DataFrame
    effort_unit: str = "hour"
    unread: tuple[tuple[str, str], ...] = ()


def require_catch(catch: pd.DataFrame, fish: pd.DataFrame, where: str, what: str) -> None:
    """Refuse a survey with aged fish but no catch row, and warn of one that has neither."""
    if catch.empty and len(fish):
        raise InputError(f"{where} has aged fish, but no {what}. Add the rows that are missing.")
    if catch.empty:
        warn(f"{where} has no {what}, so every haul counts as a zero. Check that none is missing.")


def sampled_fish(fish: pd.DataFrame, log: ReadingLog, limits: Limits) -> pd.DataFrame:
    """Keep the fish that have a length and either an age or a sex, weight or maturity."""
    aged = log.drop(fish, fish["age"].isna(), "fish", "no age was read")
    not_an_age = ~aged["age"].between(0, limits.oldest_age)
    aged = log.drop(aged, not_an_age, "fish", f"the age is not from 0 to {limits.oldest_age}")
    aged = log.drop(aged, aged["length"].isna(), "fish", "the length is missing")
    is_aged = fish.index.isin(aged.index)
    is_measured = fish.filter(BIOLOGY).notna().any(axis=1) & fish["length"].notna()
    return fish.assign(age=fish["age"].where(is_aged))[is_aged | is_measured]


def assemble(
    tables: Tables,
    design: Design,
    species: str,
    year: int,
    quarter: int | None,
    log: ReadingLog,
    limits: Limits,
) -> Survey:
    """Place the hauls in the design, and bring all lengths to the species' classes."""
    title = f"{species} {period(year, quarter)}"
    hauls = tables.hauls
    outliers.warn_of_effort(hauls, log)
    substratum = design.substrata_of(
        hauls["substratum"], hauls["lat"], hauls["lon"], hauls.get("depth")
    )
    hauls = hauls.assign(substratum=substratum, stratum=substratum.map(design.stratum_of))
    hauls, fish = outliers.without_strays(hauls, tables.fish, log)
    hauls = _in_design(hauls, design, log)
    if hauls.empty:
        dropped = [r for r in log.entries if r.left_out and r.record == "haul"]
        raise InputError(
            f"{title} has no usable haul under the design {design.name} "
            f"({'; '.join(f'{r.number} {r.reason}' for r in dropped)}). "
            "Choose another survey or design."
        )
    catch = tables.catch[tables.catch["haul"].isin(hauls.index)]
    outliers.warn_of_repeats(hauls, catch, fish, log)
    outliers.warn_of_catch(catch, log)
    limits.require("rows", fish["count"].sum(), f"The aged fish of {title}")
    fish = fish.loc[fish.index.repeat(fish["count"].astype(int))].drop(columns="count")
    fish = fish.reindex(columns=list(dict.fromkeys([*fish, *BIOLOGY]))).astype({"sex": object})
    if "weight" not in dict(tables.unread):
        outliers.warn_of_weights(fish, log)
    if disagreement := screening.maturity_by_country(fish):
        log.state(disagreement)
    fish, unaged = fish[fish["age"].notna()].astype({"age": int}), fish[fish["age"].isna()]
    hauls = _calibrated(hauls, design, log)
    _check_hauls(hauls, catch, fish, log)
    width = _class_width(fish, design.settings(species).class_width, log)
    bounds = np.concatenate(
        [t["length"] + t["width"] * end for t in (catch, fish) for end in (0, 1)]
    )
    limits.require("length_classes", np.ptp(bounds) / width if len(bounds) else 0, title)
    outliers.warn_of_lengths(catch, fish, species, log)
    _note_weak_fish(fish, design.settings(species).plus_group, log)
    fish = _fish_in_classes(fish, width, log)
    fish_class = _length_class(fish["length"].to_numpy(), width)

    catch = _in_classes(catch, width, log)
    classes = np.concatenate([catch["class"], fish_class]) if len(catch) + len(fish) else [0]
    first, last = int(np.min(classes)), int(np.max(classes))
    by_sex = np.zeros((3, len(hauls), last - first + 1))
    cell = hauls.index.get_indexer(catch["haul"]), catch["class"].to_numpy() - first
    np.add.at(by_sex, (catch["sex"].to_numpy(), *cell), catch["count"].to_numpy())
    numbers = by_sex.sum(axis=0)
    inside = np.bincount(cell[1], catch["count"] * catch["is_inside"], numbers.shape[1])
    lengths = np.arange(first, last + 1) * width
    hauls = hauls.assign(weighed_catch=hauls.get("catch_weight", np.nan) / hauls["effort"])
    return Survey(
        species,
        year,
        quarter,
        design,
        lengths,
        numbers / hauls["effort"].to_numpy()[:, None],
        hauls.drop(columns=[*PLACE, "catch_weight"], errors="ignore"),
        fish.drop(columns=PLACE, errors="ignore"),
        tuple(log.entries),
        tables.effort_unit,
        class_width=width,
        _unaged=_fish_in_classes(unaged, width, ReadingLog()).drop(columns=PLACE, errors="ignore"),
        _sex_shares=by_sex / np.where(numbers > 0, numbers, 1) if by_sex[:2].any() else None,
        _unread=tables.unread,
        inside_classes=tuple(lengths[inside > numbers.sum(axis=0) / 4].tolist()),
    )


def _in_design(hauls: pd.DataFrame, design: Design, log: ReadingLog) -> pd.DataFrame:
    for note in design.notes:
        log.state(note)
    needed = {
        "lat": any(stratum.outline for stratum in design.strata.values()),
        "depth": any(stratum.depth for stratum in design.strata.values()),
    }
    for column in filter(needed.get, needed):
        is_unknown = hauls["stratum"].isna() & hauls.reindex(columns=[column])[column].isna()
        hauls = log.drop(hauls, is_unknown, "haul", f"{column} is missing, so no stratum is known")
        if is_unknown.any():
            log.warn_of_last()
    effect = "None, since the index is that of the design's area."
    hauls = log.drop(
        hauls, hauls["stratum"].isna(), "haul", "outside every area of the design", effect
    )
    if design.index_area:
        outside = ~hauls["substratum"].isin(design.index_area)
        hauls = log.drop(hauls, outside, "haul", "outside the index area", effect)
    return hauls.sort_index()


def _calibrated(hauls: pd.DataFrame, design: Design, log: ReadingLog) -> pd.DataFrame:
    """Turn effort into that of the design's standard gear, and warn of gears that stay mixed."""
    if "gear" not in hauls:
        if design.gear_factors:
            raise InputError("The design has gear_factors, so give the hauls a column 'gear'.")
        return hauls
    gear = hauls["gear"].str.upper()
    factor = by_country(gear, hauls, design.gear_factors).map(design.gear_factors).astype(float)
    counts = gear.value_counts().sort_index()
    usual = gear[factor.notna()].unique() if factor.notna().any() else [counts.idxmax()]
    log.warn(
        hauls[~gear.isin(usual)],
        "haul",
        f"the gear is {' or '.join(g or 'unknown' for g in counts.drop(usual).index)}, not "
        + " or ".join(usual),
        "The gears are mixed with no calibration. Give a design with the key gears to choose among "
        "them, or gear_factors to calibrate them.",
    )
    if not design.gear_factors:
        return hauls
    factor = factor.fillna(1)
    for (name, times), own in factor[factor != 1].groupby([gear, factor]):
        what = f"the catch per unit of effort of the gear {name} is multiplied by {times:g}"
        log.note(hauls.loc[own.index], "haul", what, "The index is that of the standard gear.")
    return hauls.assign(effort=hauls["effort"] / factor, gear_factor=factor)


def _check_hauls(
    hauls: pd.DataFrame, catch: pd.DataFrame, fish: pd.DataFrame, log: ReadingLog
) -> None:
    """Look for signs that the catch is incomplete."""
    has_ages = hauls.index.isin(fish["haul"])
    no_catch = hauls[has_ages & ~hauls.index.isin(catch["haul"])]
    report = log.warn if len(no_catch) > 0.05 * has_ages.sum() else log.note
    report(
        no_catch,
        "haul",
        "fish were aged but no catch is recorded",
        "Each counts as a zero, so the index is too low if catch rows are missing.",
    )


def _note_weak_fish(fish: pd.DataFrame, plus_group: int | None, log: ReadingLog) -> None:
    log.note(
        fish[fish["stratum"].isna() & fish["lat"].notna()],
        "aged fish",
        "the position is outside every area of the design",
        "The model key uses them, and the area and haul keys do not.",
    )
    log.note(
        fish[fish["stratum"].isna() & fish["lat"].isna()],
        "aged fish",
        "neither a position nor an area of the design is known",
        "Only an area key that is pooled over all areas uses them.",
    )
    log.note(
        fish[fish["or_older"] & (fish["age"] < (plus_group or 0))],
        "aged fish",
        f"the age is only a lower bound, below the plus group {plus_group}+",
        "The keys leave them out and so are too young, unless the plus group is lowered.",
    )


def _class_width(fish: pd.DataFrame, width: float, log: ReadingLog) -> float:
    """Return the design's class width, or a wider one in which most fish were aged."""
    if len(fish) and (usual := float(fish["width"].mode().max())) > width:
        position = fish.loc[fish["width"] == usual, "length"] / usual
        if np.allclose(position, position.round()):
            log.state(f"Most fish were aged in classes of {usual:g} cm, so those are used.")
            return usual
    return width


def _length_class(length: Floats, width: float) -> Ints:
    return np.floor(length / width + _MARGIN).astype(int)


def _parts(rows: pd.DataFrame, width: float) -> Ints:
    """Return how many of the survey's length classes each row's own class reaches into."""
    low = rows["length"].to_numpy(float)
    end = np.ceil((low + rows["width"].to_numpy(float)) / width - _MARGIN).astype(int)
    return np.maximum(end - _length_class(low, width), 1)


def _fish_in_classes(fish: pd.DataFrame, width: float, log: ReadingLog) -> pd.DataFrame:
    """Bring lengths to the survey's classes, and deal the fish of a wider class out over them.

    Left at its lower bound, such a fish would be too short for its age.
    """
    order = ["haul", "length", "age", "or_older", *BIOLOGY]
    fish = fish.sort_values(order, ignore_index=True)
    parts = _parts(fish, width)
    log.note(
        fish[parts > 1],
        "aged fish",
        f"the length class is wider than {width:g} cm, and they are spread evenly over it",
        "The key is a little flatter than it would be from exact lengths.",
    )
    classes = _length_class(fish["length"].to_numpy(), width)
    if (parts == 1).all() and (classes * width == fish["length"]).all():
        return fish.drop(columns="width")
    turn = fish.sort_values("age", kind="stable").groupby(["length", "width"]).cumcount()
    length = (classes + turn.sort_index() % parts) * width
    return fish.assign(length=length).drop(columns="width").sort_values(order, ignore_index=True)


def _in_classes(catch: pd.DataFrame, width: float, log: ReadingLog) -> pd.DataFrame:
    """Number each row's length class, and spread a wider class evenly over those that it covers.

    Spreading the catch is the same as averaging the key over the wide class.
    """
    parts = _parts(catch, width)
    log.note(
        catch[parts > 1],
        "catch row",
        f"the length class is wider than {width:g} cm, and the key is averaged over it",
        "The split between ages is a little blurred. The total over ages is unchanged.",
    )
    row = np.repeat(np.arange(len(catch)), parts)
    step = np.arange(len(row)) - (np.cumsum(parts) - parts)[row]
    low = catch["length"].to_numpy(float)[row]
    high, number = low + catch["width"].to_numpy(float)[row], _length_class(low, width) + step
    overlap = np.minimum(high, (number + 1) * width) - np.maximum(low, number * width)
    spread = {
        "haul": catch["haul"].to_numpy()[row],
        "class": number,
        "is_inside": step > 0,
        "sex": pd.Index(["F", "M"]).get_indexer(catch.reindex(columns=["sex"])["sex"])[row],
        "count": catch["count"].to_numpy()[row] * (overlap / np.bincount(row, overlap)[row]),
    }
    # Sorted, so that the sums do not depend on the order of the rows in the file.
    return pd.DataFrame(spread).sort_values(["class", "count"])
