"""One set of age groups for the surveys of a series."""

from collections.abc import Mapping, Sequence

from bayesalk.data.ages import Ages
from bayesalk.data.survey import Survey
from bayesalk.errors import warn

SeriesName = tuple[str, int | None]
"""A species and a quarter."""


def series_title(species: str, quarter: int | None) -> str:
    """Return ``cod Q1``, or the species alone for a survey that has no quarters."""
    return f"{species} Q{quarter}" if quarter else species


def common_ages(
    surveys: Sequence[Survey],
    kept: Mapping[SeriesName, Ages] | None = None,
    across_quarters: bool = False,
    is_model: bool = True,
) -> dict[str, Ages]:
    """Return, by title, the ages of each survey whose own default would not match its series.

    Where the design leaves the ages open, each survey's sample decides them. The years of one
    species and quarter then take the youngest age of any, and the lowest plus group, which is the
    only one that all of them support. A series that has been `kept` holds on to its ages. With
    `across_quarters`, the quarters of a species share their plus group too.
    """
    series: dict[SeriesName, dict[str, Ages]] = {}
    is_open = {}
    for survey in surveys:
        if len(survey.fish):
            name = survey.species, survey.quarter
            series.setdefault(name, {})[survey.title] = (
                survey.ages_with_fish() if is_model else survey.age_groups()
            )
            is_open[name] = not (
                survey.settings.plus_group and (survey.quarter or 0) in survey.design.youngest_age
            )
    changed: dict[str, Ages] = {}
    for name, own in series.items():
        linked = [
            list(years.values())
            for other, years in series.items()
            if other == name or (across_quarters and other[0] == name[0])
        ]
        lowest_plus = min(ages.plus for years in linked for ages in years)
        common = Ages(
            min(ages.youngest for ages in own.values()),
            max(lowest_plus, *(min(ages.youngest for ages in years) + 1 for years in linked)),
        )
        reason = "the lowest plus group among its surveys"
        if all(ages.plus == common.plus for ages in own.values()):
            reason = "from the youngest age among its surveys"
        if kept and name in kept and (is_open[name] or _only_younger(kept[name], common)):
            common, reason = kept[name], "as its kept indices have"
        if unlike := {title: ages for title, ages in own.items() if ages != common}:
            listed = ", ".join(f"{title} would have {ages}" for title, ages in unlike.items())
            warn(
                f"{series_title(*name)}: a series has one set of ages, here {common}, {reason}. "
                f"Alone, {listed}. Give the ages to choose others."
            )
            changed |= dict.fromkeys(unlike, common)
    return changed


def _only_younger(kept: Ages, ages: Ages) -> bool:
    """A year whose sample lacks the design's youngest age must still match the kept years."""
    return kept.plus == ages.plus and kept.youngest < ages.youngest
