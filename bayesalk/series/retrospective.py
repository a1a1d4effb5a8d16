"""How later years have revised the indices that a shared key gave."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayesalk._utils.display import Displayed, failure
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, require_count
from bayesalk.index.intervals import ratio
from bayesalk.index.weights import HaulWeights
from bayesalk.keys.base import Key
from bayesalk.keys.model.key import KeyRefitter
from bayesalk.keys.model.shared import SharedDefinition
from bayesalk.keys.model.shared_key import SurveySharedKey
from bayesalk.series.recipe import KeyRecipe, as_surveys

PEELS = 5


@dataclass(frozen=True, eq=False, repr=False)
class KeyRetrospective(Displayed):
    """The indices as they stood in earlier years. Get one from `key_retrospective`."""

    _title: str
    _table: pd.DataFrame
    failed_checks: tuple[str, ...]

    def summary(self) -> pd.DataFrame:
        """Return a row for each ``last_year`` of the key's ages, survey up to then, and age.

        ``index`` is the index as it stood then, and ``final`` the one from all years. ``revision``
        is the first over the second, less 1. ``key_rse`` is the final index's relative standard
        error from the key alone, beside which a revision can be judged.
        """
        return self._table.copy()

    def mohns_rho(self) -> pd.DataFrame:
        """Return, by quarter and age, the mean revision of what was then the newest index.

        That is ``rho`` (Mohn 1999). ``rms`` is the root mean square of the same revisions.
        """
        newest = self._table.query("year == last_year")
        groups = newest.groupby(["quarter", "age"], sort=False, dropna=False)
        table = groups["revision"].agg(rho="mean", rms=lambda each: np.sqrt(np.mean(each**2)))
        return table.join(groups["key_rse"].mean()).reset_index()

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        years = self._table["last_year"]
        yield f"Retrospective key of {self._title}, ending in {years.min()} to {years.max()}"
        yield from map(failure, self.failed_checks)
        yield "How far the newest index lay from its final value, and the key's own error, in %"
        table = self.mohns_rho().dropna(axis="columns", how="all")
        yield table.assign(**(100 * table[["rho", "rms", "key_rse"]]).map("{:.1f}".format))


def key_retrospective(
    surveys: Sequence[Survey], key: Key, *, peels: int | None = None
) -> KeyRetrospective:
    """Take the last years' ages out of a shared key in turn, and compute the indices again.

    The coefficients are refitted to their mode, so the revisions have no Monte Carlo error. The
    hyperparameters stay at those of all years, which leaves out what a new year changes in them.

    Parameters
    ----------
    surveys : list of Survey
        Those whose index is followed. The key must have been fitted to them.
    key : ALKFit
        From ``ALKModel(surveys).fit()``.
    peels : int, optional
        How many years are taken out. By default 5, or as many as leave two years.

    Returns
    -------
    KeyRetrospective
        In fish per unit of effort.

    References
    ----------
    Mohn, R. (1999). The retrospective problem in sequential population analysis: an investigation
    using cod fishery and simulated data. ICES Journal of Marine Science 56, 473-488.

    Examples
    --------
    A key with no fields or splines keeps this example quick.

    >>> import bayesalk as ba
    >>> surveys = ba.simulate_surveys(3, ba.Scenario(hauls=100)).surveys
    >>> spec = ba.load_spec("cohort").replace(
    ...     spline=False, field=False, haul=False, cohorts=False, years={"field": False}
    ... )
    >>> key = ba.ALKModel(surveys, spec).fit(draws=50)
    >>> revisions = ba.key_retrospective(surveys, key, peels=1).mohns_rho()
    >>> bool((revisions["rho"].abs() < revisions["key_rse"]).all())  # within the key's own error
    True
    """
    fit = KeyRecipe.of(key, None, None, 0).shared_fit
    if fit is None or not isinstance(definition := fit.definition, SharedDefinition):
        raise InputError("Only a key over several years is revised. Give ALKModel(surveys).fit().")
    sample, years = definition.sample, sorted({year for year, _ in definition.scope.surveys})
    peels = max(min(PEELS, len(years) - 2), 1) if peels is None else peels
    require_count("peels", peels, 1)
    if peels >= len(years) or years[-peels - 1] < sample.fish["year"].min():
        raise InputError(f"{peels} peels leave the key for {definition.scope} no ages. Give fewer.")
    ends, tables = years[: -peels - 2 : -1], []
    year = sample.cells["year"].to_numpy()[:, None, None]
    with threadpool_limits(1):
        refit = KeyRefitter(definition, fit.posterior)
        modes = [refit.variables(sample.counts[..., None] * (year <= end)) for end in ends]
        for survey in as_surveys(surveys):
            applied = key.apply(survey)
            if not isinstance(applied, SurveySharedKey) or not applied.is_fitted:
                raise InputError(f"The key was not fitted to {survey.title}. Leave it out.")
            weight = HaulWeights.of(survey).weight
            whole, *peeled = (weight @ applied.cpue_under(mode)[0] for mode in modes)
            final, draws = weight @ applied.cpue, weight @ np.asarray(applied.draws)
            for end, index in zip(ends[1:], peeled, strict=True):
                change = ratio(index, whole, 1)
                columns = {
                    "last_year": end,
                    "species": survey.species,
                    "year": survey.year,
                    "quarter": survey.quarter,
                    "age": applied.ages.labels,
                    "index": final * change,
                    "final": final,
                    "revision": change - 1,
                    "key_rse": ratio(draws.std(axis=0, ddof=1), final),
                }
                tables += [pd.DataFrame(columns)] * (survey.year <= end)
    if not tables:
        raise InputError(f"Only the last year is given, which nothing revises. Add {ends[1]}.")
    table = pd.concat(tables).sort_values("last_year", kind="stable", ignore_index=True)
    return KeyRetrospective(definition.subject, table, tuple(applied.failed_checks))
