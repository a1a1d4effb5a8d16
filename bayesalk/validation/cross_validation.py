"""Choosing among keys, by how well they predict the ages of fish that they have not seen."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Bools, Floats, Ints
from bayesalk._utils.progress import progress_bar
from bayesalk.data.ages import Ages
from bayesalk.data.design import Design
from bayesalk.data.survey import Survey, period
from bayesalk.errors import BayesalkWarning, InputError, require_choice, require_count, warn
from bayesalk.inference.container import arviz_container
from bayesalk.keys.area import AreaKey
from bayesalk.keys.haul import HaulKey
from bayesalk.keys.model.fit import ALKFit
from bayesalk.keys.model.model import ALKModel
from bayesalk.keys.model.shared import SharedDefinition
from bayesalk.keys.model.spec import Spec, load_spec
from bayesalk.lgm.resampling import total_se

Candidate: TypeAlias = str | PathLike[str] | Spec | AreaKey | HaulKey

FLOOR = 1e-6
"""The least probability that counts in the log loss, as the area and haul keys often give 0."""

HIGH_PARETO_K = 0.7


class _Scores(NamedTuple):
    """Each fish's log loss and Brier score, and the number of doubtful fits or fish."""

    log_loss: Floats
    brier: Floats
    doubtful: int


def rank_keys(
    data: Survey | Sequence[Survey] | pd.DataFrame,
    keys: Sequence[Candidate] | Mapping[str, Candidate] | None = None,
    *,
    by: str = "haul",
    folds: int | str = 10,
    ages: tuple[int, int] | None = None,
    seed: int = 0,
    progress: bool = True,
    **fit_options: Any,
) -> pd.DataFrame:
    """Rank keys by cross-validation, with everything fitted anew inside each fold.

    Parameters
    ----------
    data : Survey, list of Survey or DataFrame
        As for `ALKModel`. With the area or haul key, a DataFrame also needs a ``stratum``.
    keys : sequence or dict, optional
        Specifications as for `load_spec`, ``"area"``, ``"haul"``, an `AreaKey` or a `HaulKey`. A
        dict gives them names. By default ``"length"`` and ``"spatial"``, and for several surveys
        ``"spatial"`` and ``"cohort"``. With several surveys, or with a key such as ``"cohort"``
        among them, every key that years do not share is fitted to each survey on its own.
    by : {"haul", "block", "fish"}, default "haul"
        What is held out: hauls at random, compact blocks of hauls, or one fish at a time. The last
        is PSIS-LOO from a single fit (Vehtari, Gelman and Gabry 2017), for model keys only. It
        leaves a fish's haul in the data, and so does not tell how a key does at a new haul.
    folds : int or str, default 10
        The number of folds, or a column of the aged fish that gives each haul's.
    ages : (int, int), optional
    seed : int, default 0
    progress : bool, default True
    **fit_options
        For `ALKModel.fit`. The method is Laplace wherever that applies, unless given.

    Returns
    -------
    DataFrame
        A row per key, best first, with means per fish of:

        - ``log_loss``, in which a probability counts as at least 1e-6, and ``brier``, the sum over
          ages of the squared error. PSIS-LOO has no Brier score.
        - ``log_loss_diff`` and ``brier_diff`` from the first row, each with an ``_se`` from the
          spread between hauls, or between blocks.
        - ``doubtful``: the fits that did not converge, or the fish whose Pareto k is above 0.7.

    References
    ----------
    Brier, G. W. (1950). Verification of forecasts expressed in terms of probability. Monthly
    Weather Review 78, 1-3.

    Examples
    --------
    >>> import bayesalk as ba
    >>> survey = ba.simulate_survey(ba.Scenario(hauls=100)).survey
    >>> ranking = ba.rank_keys(survey, ["area", "length"], folds=2, progress=False)
    >>> ranking["log_loss"].idxmin()
    'length'
    """
    require_choice("by", by, ["haul", "block", "fish"])
    require_count("seed", seed, 0)
    is_several = isinstance(data, list | tuple) and len(data) > 1
    if keys is None:
        keys = ("spatial", "cohort") if is_several else ("length", "spatial")
    candidates = {
        name: key if isinstance(key, AreaKey | HaulKey) else load_spec(key)
        for name, key in _named(keys).items()
    }
    by_survey = is_several or any(getattr(key, "years", None) for key in candidates.values())
    years = {"sd": {"prior": "exponential", "mean": 1}} if by_survey else None
    base = ALKModel(data, load_spec("length").replace(years=years), ages)
    fish, groups = base.definition.sample.fish, base.ages
    if by == "fish" and not all(isinstance(key, Spec) for key in candidates.values()):
        raise InputError("PSIS-LOO needs a posterior. Rank the area and haul keys by='haul'.")
    # Every model is built first, so that a bad specification is refused before any fitting.
    ready = {name: _parts(key, data, base, ages) for name, key in candidates.items()}
    haul = pd.factorize(fish["haul"], sort=True)[0]
    fold = _folds(base, haul, by, folds, np.random.default_rng(seed))

    def fitted(model: ALKModel) -> ALKFit:
        method = "laplace" if model.spec.is_linear else "nuts"
        return model.fit(**{"method": method, "seed": seed, "progress": False, **fit_options})

    scores = {}
    total = len(ready) * (fold.max() + 1)
    with progress_bar("Cross-validation", total, progress) as tick, warnings.catch_warnings():
        # A fold's own checks would repeat themselves. Those on convergence are counted instead.
        warnings.simplefilter("ignore", BayesalkWarning)
        for name, parts in ready.items():
            if by == "fish":
                scores[name] = _joined(parts, [_leave_one_out(fitted(p.key)) for p in parts])
                tick()
                continue
            predict = _of_parts(parts, fitted, groups, name)
            age = base.definition.sample.fish_age
            scores[name] = _held_out(predict, fold, age, groups.size, tick)
    for name, score in scores.items():
        if score.doubtful:
            what = "fish have a high Pareto k" if by == "fish" else "folds did not converge"
            warn(f"{name}: {score.doubtful} {what}, so its score is doubtful.")
    return _ranking(scores, fold if by == "block" else haul)


def _named(keys: Sequence[Candidate] | Mapping[str, Candidate]) -> dict[str, Candidate]:
    if isinstance(keys, str) or not keys:
        raise InputError("Give the keys as a list, such as ['spatial', 'country', 'area'].")
    of_design: dict[object, Candidate] = {"area": AreaKey(), "haul": HaulKey()}

    def name(key: Candidate) -> str:
        if isinstance(key, AreaKey | HaulKey):
            return "area" if isinstance(key, AreaKey) else "haul"
        return load_spec(key).name if isinstance(key, Spec) else Path(key).stem

    named = dict(keys) if isinstance(keys, Mapping) else {name(key): key for key in keys}
    if len(named) < len(keys):
        raise InputError("Two of the keys have the same name. Name them in a dict.")
    return {n: of_design.get(key, key) if isinstance(key, str) else key for n, key in named.items()}


def _folds(
    model: ALKModel, haul: Ints, by: str, folds: int | str, rng: np.random.Generator
) -> Ints:
    """Number each fish's fold."""
    sample = model.definition.sample
    if by == "fish":
        return np.zeros(len(haul), int)
    if isinstance(folds, str):
        require_choice("column of folds", folds, list(map(str, sample.fish.columns)))
        fold = pd.factorize(sample.fish[folds])[0]
        if fold.min() < 0 or fold.max() < 1 or pd.Series(fold).groupby(haul).nunique().max() > 1:
            raise InputError(
                f"Column {folds!r} must give each whole haul one of two or more folds."
            )
        return np.asarray(fold)
    require_count("folds", folds, 2)
    if folds > len(sample.hauls):
        raise InputError(f"folds is {folds}, but {len(sample.hauls)} hauls have ages. Give fewer.")
    if by == "haul":
        return np.asarray(rng.permutation(len(sample.hauls)) % folds)[haul]
    return _blocks(model.definition.layout.km(sample.hauls), folds)[haul]


def _blocks(km: Floats, count: int) -> Ints:
    """Cut places into compact blocks of nearly equal size, each time across the longer side."""
    block = np.zeros(len(km), int)
    if count > 1:
        order, half = np.argsort(km[:, km.std(axis=0).argmax()], kind="stable"), count // 2
        first, second = np.split(order, [len(km) * half // count])
        block[first], block[second] = (
            _blocks(km[first], half),
            half + _blocks(km[second], count - half),
        )
    return block


_Predict: TypeAlias = Callable[[Bools], tuple[Floats, bool]]
"""From which fish are held out to their key, and whether the fit converged."""


class _Part(NamedTuple):
    """A model, or a key with the survey to lay it over, for some of the fish."""

    is_own: Bools
    key: Any
    ages: Ages
    title: str


def _parts(
    key: Spec | AreaKey | HaulKey, data: Any, base: ALKModel, ages: tuple[int, int] | None
) -> list[_Part]:
    """Prepare a key for all the fish of `base` at once, or for each survey's in turn."""
    definition, fish = base.definition, base.definition.sample.fish
    is_whole = isinstance(key, Spec) and key.years
    if is_whole or not isinstance(definition, SharedDefinition):
        data = data[0] if isinstance(data, list | tuple) and not is_whole else data
        whole = (
            ALKModel(data, key, ages if is_whole else base.ages)
            if isinstance(key, Spec)
            else (key, _survey_of_aged_fish(data, fish))
        )
        parts = [_Part(np.ones(len(fish), bool), whole, base.ages, "the data")]
    else:
        listed = [data] if isinstance(data, Survey) else data
        surveys = (
            {} if isinstance(data, pd.DataFrame) else {(s.year, s.quarter or 0): s for s in listed}
        )
        parts = []
        for (year, quarter), own in fish.groupby(["year", "quarter"]):
            source = surveys.get((year, quarter), own)
            groups = Ages(definition.scope.youngest[quarter], base.ages.plus)
            model = (
                ALKModel(source, key, groups)
                if isinstance(key, Spec)
                else (key, _survey_of_aged_fish(source, own))
            )
            is_own = definition.is_of(fish, year, quarter)
            parts.append(_Part(is_own, model, groups, period(year, quarter)))
    for part in parts:
        if isinstance(key, Spec) and len(part.key.definition.sample.fish) != part.is_own.sum():
            raise InputError(
                f"{key.name} leaves out fish that lack a covariate, so it cannot be ranked on the "
                "same fish as the others. Give the covariate for them, or remove them."
            )
    return parts


def _of_parts(
    parts: list[_Part], fitted: Callable[[ALKModel], ALKFit], ages: Ages, name: str
) -> _Predict:
    own = [
        _of_model(part.key, fitted)
        if isinstance(part.key, ALKModel)
        else _of_design(part.key[0], part.key[1], part.ages)
        for part in parts
    ]

    def predict(is_held: Bools) -> tuple[Floats, bool]:
        key, all_converged = np.zeros((len(is_held), ages.size)), True
        for part, predict_own in zip(parts, own, strict=True):
            if is_held[part.is_own].all():
                raise InputError(
                    f"One fold holds all the aged fish of {part.title}, so {name} has none to be "
                    "fitted to. Leave that survey out, or use other folds."
                )
            if is_held[part.is_own].any():
                values, converged = predict_own(is_held[part.is_own])
                key[is_held & part.is_own, -part.ages.size :] = values
                all_converged &= converged
        return key[is_held], all_converged

    return predict


def _joined(parts: list[_Part], scores: list[_Scores]) -> _Scores:
    log_loss, brier = np.empty((2, len(parts[0].is_own)))
    for part, own in zip(parts, scores, strict=True):
        log_loss[part.is_own], brier[part.is_own] = own.log_loss, own.brier
    return _Scores(log_loss, brier, sum(own.doubtful for own in scores))


def _of_model(model: ALKModel, fitted: Callable[[ALKModel], ALKFit]) -> _Predict:
    def predict(is_held: Bools) -> tuple[Floats, bool]:
        fit = fitted(model.subset(~is_held))
        held = model.definition.sample.fish[is_held]
        failed = {each.check for each in fit.check().failed}
        return fit.predict(held, as_read=True).to_numpy(), not failed & {"convergence", "r_hat"}

    return predict


def _survey_of_aged_fish(data: Survey | pd.DataFrame, fish: pd.DataFrame) -> Survey:
    """Return a survey whose catch is its aged fish, over which a key can be laid."""
    if isinstance(data, Survey):
        labels = data.species, data.year, data.quarter, data.design
    elif "stratum" not in fish or fish["stratum"].isna().any():
        raise InputError("The area and haul keys need a 'stratum' for every fish. Add that column.")
    else:
        fish = fish.astype({"stratum": str, "age": int}).assign(or_older=False)
        strata = {name: {"km2": 1} for name in fish["stratum"].unique()}
        labels = "fish", 0, None, Design.checked({"name": "strata", "strata": strata}, "stratum")
    lengths = np.unique(fish["length"])
    step = np.gcd.reduce(np.diff(np.rint(lengths * 10).astype(int))) / 10 or 1.0
    classes = np.rint((fish["length"].to_numpy() - lengths[0]) / step).astype(int)
    grid = lengths[0] + step * np.arange(classes.max() + 1)
    hauls = fish.groupby("haul")[["stratum", "lat", "lon"]].first()
    cpue = np.zeros((len(hauls), len(grid)))
    cpue[hauls.index.get_indexer(fish["haul"]), classes] = 1
    return Survey(*labels, grid, cpue, hauls, fish.assign(length=grid[classes]))


def _of_design(key: AreaKey | HaulKey, survey: Survey, ages: Ages) -> _Predict:
    fish, applied = survey.fish, key.apply(survey, ages)
    pair = np.zeros(survey.cpue.shape, int)
    pair[applied.haul, applied.length] = np.arange(len(applied.haul))
    haul = survey.hauls.index.get_indexer(fish["haul"])
    of_fish = pair[haul, np.searchsorted(survey.lengths, fish["length"])]

    def predict(is_held: Bools) -> tuple[Floats, bool]:
        is_kept = ~np.isin(applied.otoliths.haul, haul[is_held])
        return applied.rebuilt(applied.as_sampled * is_kept[:, None, None])[
            of_fish[is_held], :, 0
        ], True

    return predict


def _held_out(
    predict: _Predict, fold: Ints, age: Ints, groups: int, tick: Callable[[], None]
) -> _Scores:
    key, doubtful = np.empty((len(age), groups)), 0
    for number in range(fold.max() + 1):
        key[fold == number], converged = predict(fold == number)
        doubtful += not converged
        tick()
    own = key[np.arange(len(age)), age]
    brier = np.square(key - np.eye(groups)[age]).sum(axis=1)
    return _Scores(-np.log(np.maximum(own, FLOOR)), brier, doubtful)


def _leave_one_out(fit: ALKFit) -> _Scores:
    import arviz as az

    with warnings.catch_warnings():
        # ArviZ warns of a high k, which is counted here.
        warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto")
        loo = az.loo(arviz_container(fit.groups(predictive=False)), pointwise=True)
    log_density = (loo.loo_i if az.__version__.startswith("0.") else loo.elpd_i).to_numpy()
    pareto_k = loo.pareto_k.to_numpy()
    loss, sample = np.minimum(-log_density, -np.log(FLOOR)), fit.definition.sample
    # A form that counts a fish in another group gives no chance to the age that was read.
    if fit.spec.form == "l-star":
        loss[sample.fish_age != fit.ages.group(sample.fish["age"])] = -np.log(FLOOR)
    return _Scores(loss, np.full(len(loss), np.nan), int((pareto_k > HIGH_PARETO_K).sum()))


def _ranking(scores: dict[str, _Scores], cluster: Ints) -> pd.DataFrame:
    order = sorted(scores, key=lambda name: scores[name].log_loss.mean())
    sizes, rows = np.bincount(cluster), {}
    for name in order:
        row: dict[str, float] = {}
        for score in ("log_loss", "brier"):
            values = getattr(scores[name], score)
            gap = values - getattr(scores[order[0]], score)
            se = total_se(np.bincount(cluster, gap), sizes) / len(gap)
            row |= {score: values.mean(), f"{score}_diff": gap.mean(), f"{score}_diff_se": se}
        rows[name] = {**row, "doubtful": scores[name].doubtful}
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("key")
    return (
        table
        if np.isfinite(table["brier"]).all()
        else table.drop(columns=table.filter(like="brier"))
    )
