"""The catch per unit of effort of every haul at every age, with the key's error in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk._utils.notes import Note, of_kind
from bayesalk._utils.parallel import Cluster
from bayesalk.biology.fits import WeightSource
from bayesalk.biology.model import BiologyFit
from bayesalk.biology.sex import DRAWS
from bayesalk.data.ages import Ages
from bayesalk.data.survey import Survey, period
from bayesalk.errors import InputError, require_count, warn
from bayesalk.index.bootstrap import BOOTSTRAPS, chunks
from bayesalk.index.notes import pooled_ages
from bayesalk.index.quantity import Quantity
from bayesalk.index.valued import ValuedKey
from bayesalk.index.weights import HaulWeights
from bayesalk.keys.base import Key, SurveyKey
from bayesalk.keys.model.spec import Spec
from bayesalk.series.recipe import KeyRecipe, as_surveys


@dataclass(frozen=True, eq=False)
class AgedCatch:
    """One survey's catch at age.

    Attributes
    ----------
    cpue : ndarray, shape (haul, age)
    errors : ndarray, shape (replicate, haul, age)
        Replicates of the key's error in `cpue`, with the hauls held fixed. One fit over many
        surveys gives each of them the same posterior draw in the same replicate.
    key : str
        The key's name.
    """

    survey: Survey
    ages: Ages
    cpue: Floats
    errors: Floats
    key: str
    notes: tuple[str, ...]
    failed_checks: tuple[str, ...]
    sex: str | None = None
    quantity: str = "numbers"
    one_fish: Floats | float = 1.0

    @property
    def columns(self) -> list[str]:
        """The name of each age's column. The last is the plus group's."""
        return [f"age{age}" for age in range(self.ages.youngest, self.ages.plus + 1)]

    def table(self) -> pd.DataFrame:
        """Return this survey's rows of `catch_at_age`."""
        survey = self.survey
        first = {"species": survey.species, "year": survey.year, "quarter": survey.quarter}
        first |= {"sex": self.sex} if self.sex else {}
        hauls = survey.hauls.rename_axis("haul").reset_index()
        if taken := [name for name in self.columns if name in hauls]:
            raise InputError(f"{survey.title}: the hauls have a column {taken[0]!r}. Rename it.")
        ordered = [*first, *(name for name in hauls if name not in first)]
        return hauls.assign(**first)[ordered].join(pd.DataFrame(self.cpue, columns=self.columns))


def catch_at_age(
    surveys: Survey | Sequence[Survey],
    key: Key | str = "model",
    *,
    spec: str | PathLike[str] | Spec | None = None,
    ages: tuple[int, int] | None = None,
    seed: int = 0,
    scheduler: Any = None,
    workers: int | None = None,
    quantity: str = "numbers",
    per: str | None = None,
    spread: str | float | None = None,
    by_sex: bool = False,
    weight: WeightSource = None,
    maturity: BiologyFit | None = None,
) -> pd.DataFrame:
    """Return the catch per unit of effort of every haul at every age.

    Each haul's catch at length goes through the key (Jourdain et al. 2020, equation 2).

    Parameters
    ----------
    surveys : Survey or list of Survey
        Of one species.
    key, spec, ages, seed, scheduler, workers
        As for `index_series`.
    quantity, per, spread, by_sex, weight, maturity
        As for `abundance_index`. With `by_sex`, each haul has a row for each ``sex``. Per km², the
        ``effort`` is the swept area, and ``distance_filled`` and ``spread_filled`` mark its gaps.

    Returns
    -------
    DataFrame
        A row per haul: ``species``, ``year``, ``quarter``, ``haul``, the columns of `Survey.hauls`,
        and ``age1``, ``age2`` and so on in fish or kg per unit of effort. The last is the plus
        group. An age that one quarter lacks, such as age 0 in winter, is NaN there.
        ``attrs["notes"]`` has the keys' notes, such as of a survey without ages, and `CatchModel`
        repeats them.

    Examples
    --------
    >>> import bayesalk as ba
    >>> survey = ba.simulate_survey(seed=1).survey
    >>> list(ba.catch_at_age(survey, key="area", ages=(1, 3)))[-3:]
    ['age1', 'age2', 'age3']
    """
    recipe = KeyRecipe.of(key, spec, ages, seed)
    measured = Quantity(quantity, per, by_sex, spread, weight, maturity)
    catches = aged_catches(surveys, recipe, 0, Cluster(scheduler, workers), measured)
    table = table_of(catches)
    table.attrs["notes"] = notes_of(catches)
    return table


def notes_of(catches: Sequence[AgedCatch]) -> list[str]:
    """Return each of the surveys' notes once, with the years that it is about."""
    years: dict[str, list[str]] = {}
    has_several = len({each.survey.quarter for each in catches}) > 1
    for each in catches:
        when = period(each.survey.year, each.survey.quarter if has_several else None)
        for note in each.notes:
            years.setdefault(note, []).append(when)
    return [Note(note).prefixed(f"In {', '.join(own)}: ") for note, own in years.items()]


def table_of(catches: Sequence[AgedCatch]) -> pd.DataFrame:
    """Put the surveys' tables one below the other, with the ages last and in order."""
    table = pd.concat([each.table() for each in catches], ignore_index=True)
    by_age = sorted(catches, key=lambda each: each.ages)
    ages = list(dict.fromkeys(name for each in by_age for name in each.columns))
    return table[[*(name for name in table if name not in ages), *ages]]


def aged_catches(
    surveys: Survey | Sequence[Survey],
    recipe: KeyRecipe,
    replicates: int,
    cluster: Cluster,
    quantity: Quantity | None = None,
    mean: str | None = None,
) -> list[AgedCatch]:
    """Lay a key over each survey, and draw at least so many `replicates` of its error.

    For a `mean` of length, weight or maturity, the columns are its totals at age, then the numbers.
    """
    quantity = quantity or Quantity()
    listed = as_surveys(surveys)
    require_count("seed", recipe.seed, 0)
    if len(species := sorted({survey.species for survey in listed})) > 1:
        raise InputError(f"The surveys are of {' and '.join(species)}. Give one species at a time.")
    if not quantity.per and len(units := sorted({survey.effort_unit for survey in listed})) > 1:
        raise InputError(f"The surveys' effort is per {' and per '.join(units)}. Use one unit.")
    tasks = list(zip(listed, recipe.for_each(listed, across_quarters=True), strict=True))
    if replicates and quantity.name == "ssb" and not mean:
        # The share mature among young fish can decide the error, which then needs all its draws.
        replicates = max(replicates, DRAWS)
    task = partial(_aged, replicates, quantity, mean)
    return [*chain(*cluster.map(task, tasks, recipe.is_fitted, "Ageing the catch"))]


def _aged(
    replicates: int, quantity: Quantity, mean: str | None, task: tuple[Survey, KeyRecipe]
) -> list[AgedCatch]:
    given, recipe = task
    survey = quantity.rescaled(given)
    key = recipe.key_for(given).apply(survey, recipe.ages)
    pooled = pooled_ages(survey, key.ages, key.ages_read)
    for message in (*key.failed_checks, *of_kind(pooled, "pooled ages")):
        warn(f"{survey.title}: {message}")
    rng = np.random.default_rng([recipe.seed, 3, survey.year, survey.quarter or 0])
    biology = quantity.biology(key, recipe.seed)
    sexes = quantity.sexes
    valued = (
        ValuedKey.for_mean(key, biology, mean, sexes) if mean else quantity.valued(key, biology)
    )
    errors = key_errors(valued, replicates, rng, is_damped=mean is None)
    if isinstance(valued, ValuedKey):
        errors += valued.error_draws(replicates)
    notes = (*quantity.notes(given, survey), *key.notes, *biology.notes, *pooled)
    failed = (*key.failed_checks, *biology.failed_checks)
    one_fish = valued.one_fish if isinstance(valued, ValuedKey) else 1.0
    cpue, by_sex = np.split(valued.cpue, len(sexes), -1), np.split(errors, len(sexes), -1)
    return [
        AgedCatch(
            survey,
            key.ages,
            cpue[k],
            by_sex[k],
            key.name,
            notes,
            failed,
            sex,
            quantity.name,
            one_fish,
        )
        for k, sex in enumerate(sexes)
    ]


def key_errors(
    key: SurveyKey, size: int, rng: np.random.Generator, is_damped: bool = True
) -> Floats:
    """Return replicates of a key's error in the catch at age, as (replicate, haul, age).

    A posterior gives evenly spaced draws. Any other key is rebuilt from the otoliths of the
    rescaled bootstrap's hauls, while the catch stays as it is.
    """
    if not size:
        return np.zeros((0, *key.cpue.shape))
    if key.draws is not None:
        return key.draws[np.arange(size) * len(key.draws) // size] - key.cpue
    design, bootstrap, parts = HaulWeights.of(key.survey), BOOTSTRAPS["rescaled"], []
    damping = bootstrap.damping if is_damped else 1.0
    for count, own in chunks(size, rng):
        counts = bootstrap.draw_otoliths(key, bootstrap.draw_hauls(design, count, own).copies, own)
        damped = key.as_sampled + damping * (counts - key.as_sampled)
        parts.append((key.rebuilt_cpue(damped) - key.cpue) / damping)
    key.require_finite(errors := np.concatenate(parts))
    return errors
