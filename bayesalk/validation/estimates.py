"""What a fit is made for: the index or mean by which methods, models and priors are compared."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.biology.model import BiologyFit
from bayesalk.catch.fit import CatchFit
from bayesalk.data.survey import Survey, period
from bayesalk.errors import InputError
from bayesalk.index import intervals
from bayesalk.index.abundance import abundance_index
from bayesalk.index.weights import HaulWeights
from bayesalk.keys.model.fit import ALKFit
from bayesalk.lgm.fit import At, Fit
from bayesalk.lgm.regression import count_draws
from bayesalk.lgm.resampling import years_of


class Estimated(NamedTuple):
    """Some quantities under each draw of a fit.

    Attributes
    ----------
    name : str
        ``index``, ``log index`` or ``mean``.
    labels : DataFrame
        Each quantity's ``year``, and its ``age`` or ``response``.
    draws : ndarray, shape (draw, quantity)
    response : ndarray
        The position of each quantity's response among the fit's.
    failed_checks : list of str
    """

    name: str
    labels: pd.DataFrame
    draws: Floats
    response: Ints
    failed_checks: list[str]


def require_fit(name: str, fit: object) -> None:
    """Refuse what is not a fit."""
    if not isinstance(fit, Fit):
        raise InputError(f"{name} is a {type(fit).__name__}. Give a fit, from model.fit().")


def failed_checks(fit: Fit) -> list[str]:
    """Return the message of each check that a fit has failed."""
    return [each.message for each in fit.check().failed]


def estimated(fit: Fit, over: Any, at: At) -> Estimated:
    """Return a key's index over a survey, a catch model's log index over a grid, or else means."""
    if isinstance(fit, ALKFit):
        survey = _survey_for_key(over, at)
        applied = fit.apply(survey)
        draws = HaulWeights.of(survey).weight @ np.asarray(applied.draws)
        applied.require_finite(draws)
        labels = pd.DataFrame({"year": survey.year, "age": applied.ages.labels})
        return Estimated("index", labels, draws, np.arange(len(labels)), applied.failed_checks)
    if isinstance(fit, CatchFit):
        labels, draws = fit.index_draws(_grid(over), at=at)
        response = fit.responses.get_indexer(labels["response"])
        labels = fit.by_response(labels)
        return Estimated("log index", labels, np.log(draws), response, failed_checks(fit))
    return _means(fit, over, at)


def index_table(fit: Fit, over: Any, at: At) -> pd.DataFrame:
    """Return the ``index`` of `estimated` as a user gets it, with its ``se`` and 95% limits."""
    columns = ["year", "age", "response", "index", "se", "lower", "upper"]
    if isinstance(fit, ALKFit):
        survey = _survey_for_key(over, at)
        return abundance_index(survey, fit).summary().assign(year=survey.year).filter(columns)
    if isinstance(fit, CatchFit):
        return fit.index(_grid(over), at=at).summary().filter(columns)
    _, labels, draws, *_ = _means(fit, over, at)
    lower, upper = intervals.percentile(draws)
    return labels.assign(index=draws.mean(0), se=draws.std(0, ddof=1), lower=lower, upper=upper)


def _survey_for_key(over: object, at: At) -> Survey:
    if not isinstance(over, Survey):
        raise InputError("A key's index is that of a survey. Give one Survey with the fit.")
    if at:
        raise InputError("A key takes its covariates from the survey's hauls. Leave out at=.")
    return over


def _grid(over: Any) -> Any:
    if isinstance(over, Survey):
        raise InputError("A catch model's index is over a grid, not a survey. Give one, or none.")
    return over


def _means(fit: Fit, over: Any, at: At) -> Estimated:
    """Average the expected value over each year's rows, and by age where a model of fish has it."""
    rows = fit.observations if over is None or isinstance(over, Survey) else over
    if not isinstance(rows, pd.DataFrame) or rows.empty:
        raise InputError("Give a DataFrame with the rows to predict at, or none for those fitted.")
    if isinstance(over, Survey):
        is_own = isinstance(fit, BiologyFit) and fit.definition.species == over.species
        if not (is_own and (when := period(over.year, over.quarter)) in set(rows["survey"])):
            raise InputError(f"The fit has no fish of {over.title}. Give its own survey, or none.")
        rows = rows[rows["survey"] == when]
    rows = rows.assign(**at or {})
    pieces, by = fit.expected_draws(rows), pd.DataFrame({"year": years_of(rows)})
    ages = fit.definition.ages if isinstance(fit, BiologyFit) and "age" in rows else None
    if ages:
        by["age"] = np.floor(pd.to_numeric(rows["age"], errors="coerce")).clip(*ages).to_numpy()
    groups, count = by.groupby([*by], dropna=False), len(fit.responses)
    sizes, group = groups.size(), groups.ngroup().to_numpy()
    shares = (group == np.arange(len(sizes))[:, None]) / sizes.to_numpy()[:, None]
    means = np.zeros((len(sizes), count, count_draws(fit.posterior.variables)))
    for some, number, values in pieces:
        means[:, number] += shares[:, some] @ values
    labels = sizes.index.repeat(count).to_frame(index=False)
    response = np.tile(np.arange(count), len(sizes))
    if ages:
        labels["age"] = labels["age"].map(dict(enumerate(ages.labels, ages.youngest)))
        labels = labels.fillna({"age": "unknown"})
    else:
        names = [fit.definition.name] if isinstance(fit, BiologyFit) else fit.responses
        labels["response"] = np.array(names)[response]
    return Estimated("mean", labels, means.reshape(len(labels), -1).T, response, failed_checks(fit))
