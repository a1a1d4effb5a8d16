"""A change to a survey, and the hauls that it leaves."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Bools
from bayesalk.data.regions import Regions
from bayesalk.data.survey import Survey
from bayesalk.effort.hauls import FEWEST_PER_AREA, thinned
from bayesalk.errors import InputError, counted, listed, require_choice, require_count, warn
from bayesalk.index.weights import HaulWeights
from bayesalk.io.regions import read_regions


@dataclass(frozen=True)
class Change:
    """The checked arguments of `change_study` that say what changes."""

    closed: Regions | None
    without: dict[str, list[Any]]
    hauls: int | None
    since: int | None

    @classmethod
    def of(
        cls,
        closed: Any = None,
        without: Mapping[str, Any] | None = None,
        hauls: int | None = None,
        since: int | None = None,
    ) -> "Change":
        """Refuse bad arguments, before any survey is read."""
        if not isinstance(without, Mapping | None):
            raise InputError(f"without is {without!r}. Give a dict, such as {{'country': 'SCO'}}.")
        if hauls is not None:
            require_count("hauls", hauls, FEWEST_PER_AREA)
        if since is not None:
            require_count("since", since, 0)
        lost = {
            name: list(values) if pd.api.types.is_list_like(values) else [values]
            for name, values in (without or {}).items()
        }
        return cls(None if closed is None else _regions(closed), lost, hauls, since)

    def applies_to(self, survey: Survey) -> bool:
        """Return whether a survey's year is changed."""
        return self.since is None or survey.year >= self.since

    def _is_closed(self, hauls: pd.DataFrame) -> Bools:
        inside = self.closed.contain(hauls).values() if self.closed else ()
        return np.asarray(np.any([np.zeros(len(hauls), bool), *inside], axis=0))

    def kept(self, survey: Survey, rng: np.random.Generator | None = None) -> pd.Series:
        """Mark those of `Survey.all_hauls` that are left. Only with `rng` are they thinned."""
        hauls = survey.all_hauls
        if not self.applies_to(survey):
            return pd.Series(True, hauls.index)
        is_kept = pd.Series(~self._is_closed(hauls), hauls.index)
        for name, values in self.without.items():
            is_kept &= ~_is_among(hauls[name], values)
        left = hauls[is_kept & hauls["in_index"]]
        if rng and self.hauls and self.hauls < len(left):
            is_kept[left.index] = thinned(HaulWeights.of(survey, hauls=left), self.hauls, rng)
        return is_kept

    def left(self, survey: Survey) -> pd.DataFrame:
        """Return the hauls of the index that are neither closed nor lost."""
        return survey.hauls[self.kept(survey)[survey.hauls.index]]

    def check(self, surveys: Sequence[Survey]) -> list[str]:
        """Refuse a change that misses the surveys or leaves too little. Return any warnings."""
        if not (changed := [*filter(self.applies_to, surveys)]):
            last = max(survey.year for survey in surveys)
            raise InputError(
                f"since is {self.since}, but the {surveys[0].species} surveys end in {last}. The "
                "change is tried on real years, so give one of those."
            )
        if self.closed and not any(self._is_closed(each.hauls).any() for each in changed):
            raise InputError(
                "No haul lies in the closed area. Check its rectangles, or that its corners are "
                "(longitude, latitude) in degrees."
            )
        cautions = [note for name in self.without for note in self._absent(changed, name)]
        for survey in changed:
            left = self.left(survey)
            if len(left) < FEWEST_PER_AREA:
                raise InputError(
                    f"{survey.title}: the change leaves {counted(len(left), 'haul')}. Lose fewer."
                )
            fewest = left["stratum"].value_counts().clip(upper=FEWEST_PER_AREA).sum()
            if self.hauls and self.hauls < fewest:
                raise InputError(
                    f"hauls is {self.hauls}, but {survey.title} needs two in each area. "
                    f"Give {fewest} or more."
                )
            if gone := sorted(set(survey.hauls["stratum"]) - set(left["stratum"])):
                cautions.append(
                    f"{survey.title}: the change leaves no haul in area {listed(gone)}, so the "
                    "design-based index becomes a mean over the other areas."
                )
        most = max(len(survey.cpue) for survey in changed)
        if self.hauls and self.hauls >= most and not (self.closed or self.without):
            raise InputError(
                f"hauls is {self.hauls}, but no survey had more than {most}. Give fewer, or use "
                "effort_study for a larger survey."
            )
        for caution in cautions:
            warn(caution)
        return cautions

    def _absent(self, surveys: Sequence[Survey], name: str) -> Iterable[str]:
        for survey in surveys:
            require_choice(f"column of {survey.title}", name, [*map(str, survey.hauls)])
        for value in self.without[name] or [""]:
            years = [s.year for s in surveys if not _is_among(s.hauls[name], [value]).any()]
            if len(years) == len(surveys):
                known = {str(own) for each in surveys for own in each.hauls[name].dropna()}
                require_choice(name, str(value), sorted(known))
            if years:
                yield (
                    f"The {name} {value} made no haul in {listed(sorted(set(years)))}, so those "
                    "years understate the loss. Give only the years in which it fished."
                )

    def __str__(self) -> str:
        parts = self.closed.parts.values() if self.closed else ()
        rectangles = {name for part in parts if not isinstance(part, str) for name in part}
        closed = {"rectangle": len(rectangles), "polygon": sum(isinstance(p, str) for p in parts)}
        words = [f"{counted(number, noun)} closed" for noun, number in closed.items() if number]
        words += [f"without {name} {listed(values)}" for name, values in self.without.items()]
        words += [f"at most {self.hauls} hauls"] * bool(self.hauls)
        return listed(words) + f", from {self.since} on" * (self.since is not None)


def _is_among(column: pd.Series, values: list[Any]) -> pd.Series:
    """Match values as they are, or as text, which is how a command line gives a number."""
    return column.isin(values) | (column.notna() & column.astype(str).isin([*map(str, values)]))


def _regions(closed: Any) -> Regions:
    """Read anything that ``regions=`` takes, or the rectangles or polygons without names."""
    is_text = isinstance(closed, str) and ("(" in closed or not {*closed} & {*"./\\"})
    is_geojson = isinstance(closed, Mapping) and "type" in closed
    if isinstance(closed, str | PathLike | Mapping | pd.DataFrame | Regions):
        return read_regions({"closed": closed} if is_text or is_geojson else closed)
    parts = list(closed) if isinstance(closed, Iterable) else [closed]
    is_corners = all(np.ndim(each) == 1 for each in parts)
    if is_corners or all(isinstance(each, str) and "(" not in each for each in parts):
        return read_regions({"closed": parts})
    return read_regions({f"closed {number}": part for number, part in enumerate(parts, 1)})
