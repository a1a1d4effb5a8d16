"""The index by length group, which needs no ages: the same design and bootstrap, and no key."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats, Ints, sum_by
from bayesalk._utils.notes import Note
from bayesalk.biology.fits import Biology
from bayesalk.biology.sex import DRAWS, SexedCatch, catch_cells
from bayesalk.data.ages import Ages
from bayesalk.data.regions import Regions
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, counted, require_number, warn
from bayesalk.index import coverage, notes
from bayesalk.index.bootstrap import BOOTSTRAPS, chunks
from bayesalk.index.domains import Domains
from bayesalk.index.estimates import Estimates, log_errors
from bayesalk.index.estimator import LEAST_FACTOR, Subset, replicate_stream
from bayesalk.index.intervals import ratio
from bayesalk.index.quantity import FACTORS, Quantity
from bayesalk.index.result import IndexParts, IndexResult
from bayesalk.keys.otoliths import fish_with_known_group

MOST_BINS = 300


@dataclass(frozen=True)
class LengthGroups:
    """The groups that a user's lower `edges` in cm make, and one for any shorter fish."""

    edges: tuple[float, ...]

    @classmethod
    def of(cls, bins: Sequence[float]) -> "LengthGroups":
        """Check a user's bins."""
        edges = list(bins) if pd.api.types.is_list_like(bins) else []
        for edge in edges:
            require_number("A bin's lower edge", edge)
        if not 0 < len(edges) <= MOST_BINS or (np.diff(edges) <= 0).any():
            raise InputError(
                f"Give the bins as 1 to {MOST_BINS} rising lower edges in cm, such as [20, 35]."
            )
        return cls(tuple(map(float, edges)))

    @property
    def table(self) -> pd.DataFrame:
        """Each group's ``length`` in words, and its limits. The shorter fish start at -inf."""
        limits = [*[-np.inf] * (self.edges[0] > 0), *self.edges, np.inf]
        table = pd.DataFrame(pairwise(limits), columns=["from_cm", "to_cm"])
        names = [
            f"<{high:g}" if low < 0 else f"{low:g}-{high:g}" if high < np.inf else f"{low:g}+"
            for low, high in pairwise(limits)
        ]
        return table.assign(length=names)

    def position(self, lengths: Floats) -> Ints:
        """Return the group of each length class, given its lower bound."""
        return np.searchsorted(self.table["to_cm"].to_numpy(), lengths + 1e-6)

    def require_whole_classes(self, survey: Survey) -> None:
        """Refuse an edge that would cut one of the survey's length classes in two."""
        width, start = survey.class_width, survey.lengths[0] if len(survey.lengths) else 0
        for edge in self.edges:
            classes = (edge - start) / width
            if edge and abs(classes - round(classes)) > 1e-6:
                below = start + np.floor(classes) * width
                raise InputError(
                    f"{survey.title}: a bin starts at {edge:g} cm, inside a length class. The "
                    f"classes are {width:g} cm wide, so start it at {below:g} or {below + width:g}."
                )

    def cautions(self, survey: Survey) -> Iterator[str]:
        """Tell what makes a survey's index in these groups weak."""
        if not survey.cpue.any():
            yield "Nothing was caught, so the index is 0."
        if cut := [f"{e:g}" for e in self.edges if np.isclose(e, survey.inside_classes).any()]:
            yield (
                f"The catch was measured in wider classes than the bins at {', '.join(cut)} cm, "
                "and is spread evenly over them, so the sample size is too high. Start each bin "
                "where one of those classes starts."
            )


@dataclass(frozen=True)
class _Catch:
    """Cells of one haul and length, with what each adds to the index as (cell, draw or 1)."""

    haul: Ints
    length: Ints
    amount: Floats


def _catch(survey: Survey, quantity: Quantity, biology: Biology) -> dict[str | None, _Catch]:
    """Return the catch of each of the quantity's sexes."""
    factors, (haul, length) = FACTORS[quantity.name], np.nonzero(survey.cpue)
    by_sex: dict[str | None, _Catch] = {None: _Catch(haul, length, survey.cpue[haul, length, None])}
    if not len(haul):
        return dict.fromkeys(quantity.sexes, by_sex[None])
    if quantity.by_sex or any(map(biology.needs_sex, factors)):
        sexed = SexedCatch.of(survey)
        if sexed.fit:
            biology.record(sexed.fit)
        amount: Floats = sexed.numbers[:, None] * sexed.relative
        by_sex = {
            sex: _Catch(haul[sexed.pair[own]], length[sexed.pair[own]], amount[own])
            for sex in "FM"
            for own in [sexed.sex == sex]
        }
    for sex, own in by_sex.items():
        rows, amount = catch_cells(survey, own.haul, own.length), own.amount
        for name in factors if len(rows) else ():
            amount = amount * next(biology.at_each_age(name, rows, sex))
        by_sex[sex] = replace(own, amount=amount)
    if quantity.by_sex or None in by_sex:
        return by_sex
    both = ((each.haul, each.length, each.amount) for each in by_sex.values())
    return {None: _Catch(*map(np.concatenate, zip(*both, strict=True)))}


@dataclass(frozen=True)
class LengthEstimator:
    """What `length_index` was asked to do to each survey."""

    groups: LengthGroups
    quantity: Quantity
    regions: Regions | None
    bootstrap: str
    interval: str
    size: int
    seed: int

    def estimates(self, given: Survey) -> Estimates:
        """Return one survey's index. Its haul weights are those of its index at age."""
        self.groups.require_whole_classes(given)
        quantity, survey = self.quantity, self.quantity.rescaled(given)
        domains = Domains.of(survey, self.regions)
        domains.require_variance(survey, self.size)
        biology = Biology(survey, None, self.seed, quantity.weight, quantity.maturity)
        catch = _catch(survey, quantity, biology)
        by_subset = {
            part.subset: part
            for sex in quantity.sexes
            for part in self._parts(survey, domains, sex, catch[sex])
        }
        parts = [by_subset[Subset(r, sex)] for r in domains.weights for sex in quantity.sexes]
        cautions = [*self.groups.cautions(survey)]
        for message in cautions:
            warn(f"{survey.title}: {message}")
        remarks = (
            *coverage.gaps(survey),
            *notes.of_hauls(survey, domains.design, self.bootstrap if self.size else None),
            *domains.notes,
            *quantity.notes(given, survey),
            *biology.notes,
            *(Note(message, "failed check") for message in biology.failed_checks),
            *cautions,
        )
        parts[0] = replace(parts[0], notes=tuple(map(Note, remarks)))
        own = IndexParts((*parts,), survey, parts[0].ages, quantity.name).estimates
        # The groups stand in the order of the ages whose place they have taken.
        groups = self.groups.table.set_axis(parts[0].ages.labels).loc[own.table["age"]]
        table = own.table.drop(columns="age").assign(**groups.set_axis(own.table.index))
        return replace(own, table=table)

    def _parts(
        self, survey: Survey, domains: Domains, sex: str | None, catch: _Catch
    ) -> Iterator[IndexResult]:
        """Yield one sex's index in each region, with the groups numbered as if they were ages."""
        count, hauls = len(self.groups.table), len(survey.cpue)
        group, mean = self.groups.position(survey.lengths[catch.length]), catch.amount.mean(axis=1)
        cpue = sum_by(catch.haul * count + group, mean, hauls * count).reshape(hauls, count)
        numbers = np.bincount(group, survey.cpue[catch.haul, catch.length], count)
        one_fish = pd.Series(ratio(cpue.sum(axis=0), numbers, np.nan)).ffill().bfill().fillna(1)
        draw_hauls = BOOTSTRAPS[self.bootstrap].draw_hauls
        drawn = [
            domains.by_area(draw_hauls(domains.design, *chunk).weight, cpue)
            for chunk in chunks(self.size, replicate_stream(self.seed))
        ]
        none = domains.by_area(domains.design.weight, cpue)[None][:0]
        deviation = catch.amount - mean[:, None]
        paired = np.arange(self.size) * max(DRAWS, self.size) // max(self.size, 1)
        for region, of_hauls in domains.split(np.concatenate([none, *drawn])).items():
            design = domains.weights[region]
            weights = design.membership * design.weight
            # What the models of weight, maturity and sex add, as (draw, area, group).
            added = np.stack([sum_by(group, deviation, count, w[catch.haul]).T for w in weights], 1)
            index, errors = weights @ cpue, {}
            logs = np.log(np.maximum(1 + ratio(added, index), LEAST_FACTOR))
            if self.size and self.bootstrap == "rescaled":
                errors = log_errors(logs, known=ratio(domains.variance(region, cpue), index**2))
            elif self.size:
                errors = log_errors(ratio(of_hauls, index), logs)
            yield IndexResult(
                survey, Ages(0, count - 1), "no", self.bootstrap, self.interval, self.seed, design,
                cpue, 0 * cpue, of_hauls + added[paired % len(added)], of_hauls, survey.cpue,
                one_fish.to_numpy(), errors, lambda name: {}, self.quantity.name,
                Subset(region, sex),
            )  # fmt: skip

    def aged_fish(self, survey: Survey, ages: Ages) -> tuple[pd.DataFrame, list[Note]]:
        """Count the aged fish by region, sex, length group and age, and note any left out."""
        fish = fish_with_known_group(survey, ages) if len(survey.fish) else survey.fish
        inside = {None: fish["stratum"].notna().to_numpy()}
        if self.regions:
            of_hauls = self.regions.contain(survey.hauls).items()
            inside = {k: fish["haul"].isin(survey.hauls.index[v]).to_numpy() for k, v in of_hauls}  # type: ignore[misc]
        table = pd.DataFrame(
            {
                "sex": fish.reindex(columns=["sex"])["sex"].astype(object).fillna("U"),
                "length": self.groups.position(fish["length"].to_numpy(float)),
                "age": ages.group(fish["age"]),
            }
        ).iloc[:, int(not self.quantity.by_sex) :]
        counts = pd.concat(
            {
                region: table[own].value_counts(sort=False).sort_index()
                for region, own in inside.items()
            },
            names=["region"],
        ).reset_index()
        counts["length"] = self.groups.table["length"].to_numpy()[counts["length"]]
        counts["age"] = pd.Categorical.from_codes(counts["age"], pd.Index(ages.labels), True)
        labels = {"species": survey.species, "year": survey.year, "quarter": survey.quarter}
        counts = pd.DataFrame({**labels, **counts.iloc[:, int(not self.regions) :]})
        outside = int((~np.any(list(inside.values()), axis=0)).sum())
        where = "no region's hauls" if self.regions else "outside the design"
        note = f"The ages at length leave out {counted(outside, 'aged fish')} from {where}."
        pooled = [Note(each, each.kind, survey.title) for each in notes.pooled_ages(survey, ages)]
        return counts, [Note(note, survey=survey.title)] * bool(outside) + pooled
