"""From a survey, several surveys or a table to the aged fish that a key is fitted to."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from bayesalk.data.ages import Ages
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, counted, warn
from bayesalk.io.outliers import warn_of_fish
from bayesalk.io.sheets import read_table
from bayesalk.keys.model.definition import Origin
from bayesalk.keys.model.sample import FISH_COLUMNS, checked_frame
from bayesalk.keys.model.shared import Scope
from bayesalk.keys.model.spec import Spec
from bayesalk.keys.otoliths import fish_with_known_group


class KeyData(NamedTuple):
    """Checked fish, their age groups, where they came from, and the places that a field covers."""

    fish: pd.DataFrame
    ages: Ages
    source: Origin | Scope | None
    places: pd.DataFrame


def of_table(table: pd.DataFrame, spec: Spec, ages: tuple[int, int] | None) -> KeyData:
    """Check a table of fish. Its year and quarter count only for a key that has years."""
    optional = [*spec.covariate_columns, *["year", "quarter"] * bool(spec.years)]
    fish = checked_frame(read_table(table, "table of fish", FISH_COLUMNS, optional), FISH_COLUMNS)
    warn_of_fish(fish)
    groups = Ages.supported_by(fish["age"]) if ages is None else Ages.of(ages)
    places = fish[["lat", "lon"]].drop_duplicates()
    if not spec.years:
        return KeyData(fish, groups, None, places)
    if "quarter" in fish and fish["quarter"].notna().any(axis=None):
        when = checked_frame(fish, ["year", "quarter"], ())
    else:
        when = checked_frame(fish, ["year"], ()).assign(quarter=0)
    when = when[["year", "quarter", "age"]].astype(int)
    scope = Scope(
        species=None,
        surveys=tuple(when.groupby(["year", "quarter"]).groups),
        youngest=_youngest(when.groupby("quarter")["age"].min().to_dict(), groups),
    )
    return KeyData(scope.placed(fish), groups, scope, places)


def of_surveys(surveys: Sequence[Survey], spec: Spec, ages: tuple[int, int] | None) -> KeyData:
    """Gather the aged fish of one survey or several."""
    if not surveys or not all(isinstance(survey, Survey) for survey in surveys):
        raise InputError("Give a survey, a list of them from read_surveys, or a table of fish.")
    if spec.years:
        return _of_several(surveys, spec, ages)
    if len(surveys) > 1:
        raise InputError(
            "This is a key for one survey, as it has no table [years]. Use spec='cohort' "
            "for one key over all the surveys, or index_series to fit this one to each."
        )
    [survey] = surveys
    groups = survey.ages_with_fish() if ages is None else survey.age_groups(ages)
    fish, places = _fish_and_places(survey, groups, spec)
    return KeyData(fish, groups, Origin(survey.species, survey.year, survey.quarter), places)


def _of_several(surveys: Sequence[Survey], spec: Spec, ages: tuple[int, int] | None) -> KeyData:
    _require_one_series(surveys)
    surveys = sorted(surveys, key=lambda survey: (survey.year, survey.quarter or 0))
    groups, youngest = shared_ages(surveys, ages)
    periods = tuple((survey.year, survey.quarter or 0) for survey in surveys)
    scope = Scope(species=surveys[0].species, surveys=periods, youngest=youngest)
    parts, places = zip(*(_fish_and_places(s, groups, spec) for s in surveys), strict=True)
    fish = pd.concat(
        [
            own.assign(year=survey.year, quarter=survey.quarter)
            for survey, own in zip(surveys, parts, strict=True)
            if len(own)
        ],
        ignore_index=True,
    )
    return KeyData(scope.placed(fish), groups, scope, pd.concat(places).drop_duplicates())


def _require_one_series(surveys: Sequence[Survey]) -> None:
    first, titles = surveys[0], [survey.title for survey in surveys]
    if twice := [title for title in titles if titles.count(title) > 1]:
        raise InputError(f"{twice[0]} is among the surveys twice. Give each once.")
    for survey in surveys:
        for unlike, what, remedy in (
            (survey.species != first.species, "species", "Fit one to each species"),
            (bool(survey.quarter) != bool(first.quarter), "having a quarter", "Give both one"),
            (survey.class_width != first.class_width, "length classes", "Read both in the same"),
        ):
            if unlike:
                raise InputError(
                    f"{first.title} and {survey.title} differ in {what}, so they cannot share a "
                    f"key. {remedy}."
                )


def shared_ages(
    surveys: Sequence[Survey], ages: tuple[int, int] | None
) -> tuple[Ages, dict[int, int]]:
    """Return the age groups and each quarter's youngest age, from all the years' fish together."""
    of_quarter, read = {}, {}
    for quarter in sorted({survey.quarter or 0 for survey in surveys}):
        own = [survey for survey in surveys if (survey.quarter or 0) == quarter]
        if not (aged := [survey.fish for survey in own if len(survey.fish)]):
            raise InputError(
                f"{own[0].title} has no aged fish, nor has any other year of that quarter, so no "
                "key can be made for it. Add a year that has age readings."
            )
        pooled = own[0].with_fish(pd.concat([fish[["age"]] for fish in aged]))
        of_quarter[quarter], read[quarter] = pooled.ages_with_fish(), int(pooled.fish["age"].min())
    if ages is not None:
        return Ages.of(ages), _youngest(read, Ages.of(ages))
    first = {quarter: own.youngest for quarter, own in of_quarter.items()}
    plus = max(min(own.plus for own in of_quarter.values()), max(first.values()) + 1)
    return Ages(min(first.values()), plus), first


def _youngest(read: dict[int, int], ages: Ages) -> dict[int, int]:
    """A quarter starts later than the key only where another quarter's fish are younger."""
    least = max(min(read.values()), ages.youngest)
    return {q: min(age, ages.plus - 1) if age > least else ages.youngest for q, age in read.items()}


def _fish_and_places(survey: Survey, ages: Ages, spec: Spec) -> tuple[pd.DataFrame, pd.DataFrame]:
    fish = _usable_fish(survey, ages, spec) if len(survey.fish) else survey.fish
    hauls = survey.hauls.rename_axis("haul")
    # What the hauls lack is refused now, and not after the fit.
    of_fish = [name for name in spec.covariate_columns if name in fish and name not in hauls]
    spec.with_covariates(hauls[survey.cpue.any(axis=1)].reset_index(), "hauls", of_fish)
    places = pd.concat([each[["lat", "lon"]] for each in (hauls, fish) if len(each)])
    return fish, places.dropna().drop_duplicates()


def _usable_fish(survey: Survey, ages: Ages, spec: Spec) -> pd.DataFrame:
    fish = fish_with_known_group(survey, ages)
    unplaced = fish["lat"].isna() | fish["lon"].isna()
    if unplaced.all():
        raise InputError(f"{survey.title}: no aged fish has a position. Use the area key.")
    if unplaced.any():
        warn(
            f"{survey.title}: the model leaves out {counted(int(unplaced.sum()), 'aged fish')} "
            "with an area but no position. The area key uses them."
        )
    fish = fish[~unplaced]
    needed = {c for item in spec.as_formula.items if item.missing == "refuse" for c in item.columns}
    for name in spec.covariate_columns:
        if name in fish and name in survey.hauls and name in needed:
            unknown = fish[name].isna() & ~fish["haul"].isin(survey.hauls.index)
            if unknown.any():
                warn(
                    f"{survey.title}: the model leaves out {unknown.sum():,} aged fish "
                    f"with no {name}, from hauls outside the index such as "
                    f"{fish['haul'][unknown].iloc[0]}. To use them, give {name} for those hauls."
                )
            fish = fish[~unknown]
    return fish.reset_index(drop=True)
