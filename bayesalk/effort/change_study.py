"""What a change would have done to the indices of real years."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk._utils.display import from_reading
from bayesalk._utils.notes import of_kind
from bayesalk._utils.parallel import Cluster
from bayesalk.catch.fit import CatchFit
from bayesalk.catch.model import MANY_HAULS, series_models
from bayesalk.catch.spec import DEFAULT, CatchSpec, load_catch_spec
from bayesalk.data.survey import Survey
from bayesalk.effort.change import Change
from bayesalk.effort.change_result import ChangeStudy
from bayesalk.errors import InputError, holding_warnings, listed, require_count, warn
from bayesalk.index.abundance import abundance_index
from bayesalk.index.base import Index
from bayesalk.index.estimates import SUMMARY
from bayesalk.index.intervals import ratio
from bayesalk.keys.area import AreaKey
from bayesalk.keys.base import Key
from bayesalk.keys.haul import HaulKey
from bayesalk.keys.model.fit import ALKFit
from bayesalk.series.ages import series_title
from bayesalk.series.recipe import KeyRecipe, as_surveys

BOOTSTRAP_REPLICATES, MOST_REPLICATES = 100, 1000
ROW = ["species", "quarter", "year", "age"]
MODEL_NOTE = (
    "The catch model is refitted with its hyperparameters held, and its catch at age keeps the key "
    "of the whole survey. So its rows leave out the key's error and the loss of otoliths."
)


def change_study(
    surveys: Survey | Sequence[Survey],
    key: Key | KeyRecipe | str = "area",
    *,
    closed: Any = None,
    without: Mapping[str, Any] | None = None,
    hauls: int | None = None,
    since: int | None = None,
    model: str | PathLike[str] | CatchSpec | CatchFit | Sequence[CatchFit] | None = DEFAULT,
    ages: tuple[int, int] | None = None,
    replicates: int = 10,
    seed: int = 0,
    scheduler: Any = None,
    workers: int | None = None,
) -> ChangeStudy:
    """Find the bias, precision and coverage of the indices when a survey loses hauls.

    Real hauls are taken out of real years, with their otoliths. Each index is then made again, and
    set beside the same estimator's index from the whole survey. Nothing is simulated from a model.

    Parameters
    ----------
    surveys : Survey or list of Survey
        Any species, quarters and years. More years tell a lasting bias from chance.
    key : "area", "haul", "model", or a key, default "area"
        It is built again from the otoliths that are left. A model key is refitted by `Fit.refit`.
    closed : list, polygon, dict or path, optional
        ICES rectangles, polygons in longitude and latitude, or what ``regions=`` takes.
    without : dict, optional
        The values of a column whose hauls are lost, such as ``{"country": ["SCO", "NOR"]}``.
    hauls : int, optional
        The most hauls in a year. Those that are left are thinned to this at random, in the areas'
        proportions and in as many rectangles as possible.
    since : int, optional
        The first year that is changed. By default, all are.
    model : str, path, CatchSpec, CatchFit, list of CatchFit or None, default "delta-gamma"
        The catch model, as for `CatchModel`, or a fit to each species and quarter of these surveys,
        which several studies can share. With None, only the design-based index is studied.
    ages : (int, int), optional
    replicates : int, default 10
        The random thinnings of each year. Without thinning, one run is exact.
    seed, scheduler, workers : optional
        As for `index_series`.

    Returns
    -------
    ChangeStudy

    Examples
    --------
    >>> import bayesalk as ba
    >>> surveys = ba.simulate_surveys(3, ba.Scenario(patchiness=0.3)).surveys
    >>> table = ba.change_study(surveys, hauls=100, model=None, replicates=2).summary()
    >>> bool((table["cv"] > table["cv_today"]).all())
    True
    """
    change, cluster = Change.of(closed, without, hauls, since), Cluster(scheduler, workers)
    check_study(change, replicates, seed)
    recipe = key if isinstance(key, KeyRecipe) else KeyRecipe.of(key, None, ages, seed)
    if recipe.at_mean or not (
        recipe.is_fitted or isinstance(recipe.key, AreaKey | HaulKey | ALKFit)
    ):
        raise InputError("This key cannot be rebuilt year by year. Give area, haul or model.")
    surveys = sorted(as_surveys(surveys), key=lambda survey: survey.year)
    series: dict[tuple[str, int | None], list[Survey]] = {}
    for survey in surveys:
        series.setdefault((survey.species, survey.quarter), []).append(survey)
    notes = [note for own in series.values() for note in change.check(own)]
    counts = pd.DataFrame([_counts(survey, change) for survey in surveys])
    size = replicates if (counts["hauls"] < counts["left"]).any() else 1
    fits = [*_fits(model, series, recipe, cluster)]

    pairs = list(zip(surveys, recipe.for_each(surveys), strict=True))
    task = partial(_by_design, change, size, seed)
    is_slow = recipe.is_fitted or len(surveys) * size > 20
    tables, failed = zip(*cluster.map(task, pairs, is_slow, "Design-based"), strict=True)
    runs = [pd.concat(tables).assign(estimator="design")]
    checks = {survey.title: own for survey, own in zip(surveys, failed, strict=True) if own}
    for fit, own in fits:
        runs.append(_by_model(fit, own, change, size, seed, cluster).assign(estimator="model"))
        if messages := tuple(each.message for each in fit.check().failed):
            checks[f"the catch model of {fit.hauls.title}"] = messages
    notes += [MODEL_NOTE] * bool(fits)
    absent = runs[0].query("index_today == 0 and replicate == 0").groupby(["species", "age"])
    notes += [
        f"No {species} of age {age} was caught in {listed(own['year'])}, so the design-based rows "
        "leave that out."
        for (species, age), own in absent
    ]
    read = (from_reading(message) for survey in surveys for message in survey.warnings)
    return ChangeStudy(
        change, counts, tuple(dict.fromkeys([*notes, *read])), checks, pd.concat(runs)
    )


def check_study(change: Change, replicates: int, seed: int) -> None:
    """Refuse bad options. The command line calls this before it reads anything."""
    require_count("replicates", replicates, 2, MOST_REPLICATES)
    require_count("seed", seed, 0)
    if not (change.closed or change.without or change.hauls):
        raise InputError("Nothing changes. Give closed, without or hauls.")


def _counts(survey: Survey, change: Change) -> dict[str, Any]:
    left, today = change.left(survey), survey.hauls
    most = change.hauls if change.hauls and change.applies_to(survey) else len(today)
    return {
        "species": survey.species,
        "quarter": survey.quarter,
        "year": survey.year,
        "is_changed": change.applies_to(survey),
        "today": len(today),
        "left": len(left),
        "hauls": min(len(left), most),
        "moved": min(len(today), most),
        "emptied": today["substratum"].nunique() - left["substratum"].nunique(),
    }


def _kept(survey: Survey, change: Change, seed: int, replicate: int) -> pd.Series:
    """Every species and estimator loses the same hauls."""
    entropy = [seed, 7, abs(survey.year), survey.quarter or 0, replicate]
    return change.kept(survey, np.random.default_rng(entropy))


def _rows(index: Index) -> pd.DataFrame:
    return Index.of(index).summary()[[*ROW, *SUMMARY]]


def _beside(today: pd.DataFrame, changed: list[pd.DataFrame]) -> pd.DataFrame:
    runs = pd.concat(own.assign(replicate=number) for number, own in enumerate(changed))
    return runs.merge(today, on=ROW, suffixes=("", "_today"))


def _by_design(
    change: Change, size: int, seed: int, task: tuple[Survey, KeyRecipe]
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Return one survey's runs, and the checks that its key has failed."""
    survey, recipe = task
    key, counts = recipe.key_for(survey), _counts(survey, change)
    index = partial(abundance_index, replicates=BOOTSTRAP_REPLICATES, seed=seed, workers=1)
    # An index warns of its own imprecision, which is what this study measures.
    with holding_warnings():
        whole = index(survey, key, ages=recipe.ages)
    for note in (*whole.failed_checks, *of_kind(whole.notes, "pooled ages")):
        warn(f"{survey.title}: {note}")

    def without_lost(is_kept: pd.Series) -> pd.DataFrame:
        own = key
        if isinstance(key, ALKFit):
            fish = key.observations
            is_lost = fish["haul"].isin(is_kept.index[~is_kept])
            for name in {"year", "quarter"} & {*fish} if key.spec.years else ():
                is_lost &= fish[name].fillna(0) == (getattr(survey, name) or 0)
            own = key.refit(~is_lost.to_numpy())
        with holding_warnings():
            return _rows(index(survey.subset(is_kept), own, ages=whole.ages))

    # A refit holds the hyperparameters, so it is set beside a refit to all the otoliths.
    everything = pd.Series(True, survey.all_hauls.index)
    today = without_lost(everything) if isinstance(key, ALKFit) else _rows(whole)
    if counts["hauls"] < counts["left"]:
        changed = [without_lost(_kept(survey, change, seed, number)) for number in range(size)]
    else:
        changed = [without_lost(change.kept(survey)) if counts["is_changed"] else today] * size
    runs = _beside(today, changed)
    moved = runs["se"] * np.sqrt(counts["hauls"] / counts["moved"])
    return runs.assign(se_moved=moved), tuple(whole.failed_checks)


def _fits(
    model: Any,
    series: dict[tuple[str, int | None], list[Survey]],
    recipe: KeyRecipe,
    cluster: Cluster,
) -> Iterator[tuple[CatchFit, list[Survey]]]:
    """Yield the catch model of each series, with its surveys."""
    if model is None:
        return
    if isinstance(model, str | PathLike | CatchSpec):
        surveys, spec = [each for own in series.values() for each in own], load_catch_spec(model)
        where = {"scheduler": cluster.scheduler, "workers": cluster.workers}
        model = [m.fit(seed=recipe.seed) for m in series_models(surveys, recipe, spec, **where)]
    fits = list(model) if isinstance(model, Sequence) else [model]
    if not all(isinstance(fit, CatchFit) and fit.hauls.origin for fit in fits):
        raise InputError("model must be a catch model's name, a fit of one to surveys, or None.")
    by_series = {fit.hauls.origin[:2]: fit for fit in fits}
    for name, own in series.items():
        fit, title = by_series.get(name), series_title(*name)
        placed = {(s.year, haul) for s in own for haul in s.hauls[["lat", "lon"]].dropna().index}
        if (
            not fit
            or {*zip(fit.hauls.table["year"], fit.hauls.table["haul"], strict=True)} != placed
        ):
            raise InputError(
                f"model has no fit to just the hauls of {title} in {listed(s.year for s in own)}. "
                "Fit CatchModel to the same surveys."
            )
        fit.require_refit()
        yield fit, own


def _by_model(
    fit: CatchFit, surveys: list[Survey], change: Change, size: int, seed: int, cluster: Cluster
) -> pd.DataFrame:
    """Return one series' runs. The hauls that are moved count as repeats of those that are left."""
    table, kept = fit.hauls.table, np.ones((size, len(fit.hauls.table)))
    repeats = np.ones(len(table))
    for survey in surveys:
        is_own, counts = (table["year"] == survey.year).to_numpy(), _counts(survey, change)
        repeats[is_own] = counts["moved"] / counts["hauls"]
        for number in range(size):
            kept[number, is_own] = _kept(survey, change, seed, number)[table["haul"][is_own]]
    tasks: list[Any] = [(weights, None) for weights in (np.ones(len(table)), *kept)]
    if (repeats > 1).any():
        # A robust interval would take a repeated haul for one large one, and so gain nothing.
        tasks += [(kept[0], False), (kept[0] * repeats, False)]
    task, label = partial(_refitted, fit.for_refits()), f"Refitting {fit.hauls.title}"
    today, *changed = cluster.map(task, tasks, len(table) > MANY_HAULS, label)
    errors = [(own["se"] / own["index"]).to_numpy() for own in changed[size:]]
    factor = ratio(errors[1], errors[0], 1).clip(max=1) if errors else 1
    return _beside(today, [own.assign(se_moved=own["se"] * factor) for own in changed[:size]])


def _refitted(fit: CatchFit, task: tuple[Floats, bool | None]) -> pd.DataFrame:
    weights, is_robust = task
    refit = fit.refit(weights)
    with holding_warnings():
        return _rows(refit.index(robust=is_robust))
