"""The files for SAM, WHAM, SPiCT and TAF, which R reads. Each function gives texts by name."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd

from bayesalk._utils.output import csv_text
from bayesalk.assessment.fleet import fleet_of_index, fleet_texts
from bayesalk.assessment.formats.series import Series, record
from bayesalk.errors import InputError, listed, warn

WHAM_UNITS = {"biomass": 1, "numbers": 2}


def _each_sex(fleets: Sequence[Series]) -> Iterator[Series]:
    for fleet in fleets:
        if len(fleet.sexes) < 2:
            yield fleet
        else:
            for sex, part in fleet.index.split("sex").items():
                yield replace(fleet, name=f"{fleet.name} {sex}", index=part)


def sam(fleets: Sequence[Series]) -> dict[str, str]:
    """Return the files of `write_fleets`."""
    made = []
    for own in _each_sex(fleets):
        if not own.ages:
            raise InputError(f"{own.name} is not by age, as SAM's fleets are. Use another format.")
        made.append(replace(fleet_of_index(own.index, own.season), name=own.name))
    texts, warnings = fleet_texts(made, "survey.dat")
    for message in warnings:
        warn(message)
    return {str(path): text for path, text in texts.items()} | {"sam-about.txt": record(fleets)}


def _wham_units(fleet: Series) -> int:
    if fleet.quantity not in WHAM_UNITS:
        raise InputError(f"{fleet.name} is of spawners, which WHAM cannot take. Index all fish.")
    return WHAM_UNITS[fleet.quantity]


def _wham_ages(aged: Sequence[Series]) -> range:
    """Return the model's ages, which start at 1 and end in the one plus group."""
    labels = {label for each in aged for label in (*each.groups, *each.left_out)}
    oldest = max((int(label.rstrip("+")) for label in labels), default=0)
    if early := sorted(label for label in labels if label[-1] == "+" and int(label[:-1]) < oldest):
        raise InputError(
            f"WHAM has one set of ages, but one index ends at {early[0]} and another at {oldest}. "
            "Make them with the same plus group."
        )
    if any(0 in each.ages for each in aged):
        warn("WHAM's first column is age 0 here. If the model starts at age 1, leave age 0 out.")
        return range(oldest + 1)
    return range(1, oldest + 1)


def wham(fleets: Sequence[Series], years: Sequence[int] | None) -> dict[str, str]:
    """Return a row for each index and each of the model's `years`, with ``index_info``'s names."""
    at_age = [fleet.by("age") for fleet in fleets]
    ages = _wham_ages([each for each in at_age if each])
    fished = [*chain(*(each.rows["year"] for fleet in fleets for each in (fleet, *fleet.others)))]
    first, *_, last = (min(fished), max(fished)) if years is None else years
    tables = []
    for fleet, aged in zip(fleets, at_age, strict=True):
        totals = fleet.totals.reindex(pd.RangeIndex(first, last + 1, name="year"))
        shares, size = pd.DataFrame(0.0, totals.index, ages), pd.Series(0.0, totals.index)
        for year, own in aged.compositions(False).items() if aged else ():
            shares.loc[year, aged.ages if aged else []] = own.proportions[0]
            size[year] = own.sample_size
        columns = {
            "index_name": fleet.name,
            "year": totals.index,
            "agg_indices": totals["total"].fillna(0),
            "agg_index_cv": np.sqrt(np.expm1(totals["log_se"] ** 2)).fillna(0),
            "index_Neff": size,
            "use_indices": totals["total"].notna().astype(int),
            "use_index_paa": (size > 0).astype(int),
            "units_indices": _wham_units(fleet),
            "units_index_paa": _wham_units(aged or fleet),
            "fracyr_indices": fleet.timing,
        }
        tables.append(pd.DataFrame(columns).join(shares.add_prefix("age")))
        counted = (aged or fleet).ages
        absent = [age for age in ages if age not in counted] or fleet.left_out
        if counted and absent:
            warn(f"{fleet.name} has no age {listed(absent)}. Fix WHAM's selectivity there at 0.")
    remarks = ["Sexes are summed. The timing is for a model with one season."]
    return {"wham.csv": csv_text(pd.concat(tables)), "wham-about.txt": record(fleets, remarks)}


def spict(fleets: Sequence[Series]) -> dict[str, str]:
    """Return a row for each index and year that has one."""
    tables = []
    for fleet in fleets:
        if fleet.known_quantity not in (None, "biomass"):
            raise InputError(
                f"{fleet.name} is of {fleet.known_quantity}, but SPiCT takes the biomass that a "
                "fishery can catch. Make the index with the quantity 'biomass'."
            )
        totals = fleet.totals
        columns = {
            "index_name": fleet.name,
            "timeI": totals.index + fleet.timing,
            "obsI": totals["total"],
            "stdevfacI": totals["log_se"] / totals["log_se"].mean(),
        }
        tables.append(pd.DataFrame(columns))
    remarks = ["obsI is the sum over sexes and groups. stdevfacI is the log's se over its mean."]
    return {"spict.csv": csv_text(pd.concat(tables)), "spict-about.txt": record(fleets, remarks)}


def _taf_text(table: pd.DataFrame) -> str:
    return str(table.to_csv(na_rep="NA", lineterminator="\n"))


def taf(fleets: Sequence[Series]) -> dict[str, str]:
    """Return a table for each fleet, sex and quantity, and one of the fleets' timing."""
    texts, seasons = {}, dict[str, tuple[float, float]]()
    for own in _each_sex(fleets):
        stem = re.sub(r"[^A-Za-z0-9]+", "_", own.name).strip("_")[:80] or "Survey"
        if stem.lower() in map(str.lower, seasons):
            raise InputError(f"Two fleets would have the files {stem}_*.csv. Rename one.")
        seasons[stem], rows = own.season, own.rows
        years = pd.RangeIndex(rows["year"].min(), rows["year"].max() + 1, name="Year")
        rows = rows.assign(log_se=rows["log_se"].where(rows["is_caught"] & (rows["log_se"] > 0)))
        names = own.groups if own.ages or own.group == "length" else ["Index"]
        for name in ("index", "log_se"):
            wide = rows.pivot(index="year", columns=own.group, values=name)[own.groups]
            texts[f"{stem}_{name}.csv"] = _taf_text(wide.reindex(years).set_axis(names, axis=1))
        totals = own.all_totals.set_axis(["Total", "LogSE"], axis=1).reindex(years)
        if len(names) > 1 and not rows["se"].hasnans:
            sizes = {year: each.sample_size for year, each in own.compositions(False).items()}
            totals["SampleSize"] = pd.Series(sizes, dtype=float)
        texts[f"{stem}_total.csv"] = _taf_text(totals)
    timing = pd.DataFrame(seasons, ["Start", "End"]).T.rename_axis("Fleet")
    return texts | {"survey_timing.csv": _taf_text(timing), "taf-about.txt": record(fleets)}
