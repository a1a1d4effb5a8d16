"""Several models of the same data in one table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayesalk._utils.display import Displayed, failures
from bayesalk.biology.model import BiologyFit
from bayesalk.catch.definition import counts_as_caught
from bayesalk.catch.fit import CatchFit
from bayesalk.errors import InputError, counted, require_count, warn
from bayesalk.keys.model.fit import ALKFit
from bayesalk.lgm.fit import At, Fit
from bayesalk.lgm.resampling import hauls_of, loo, total_se
from bayesalk.validation.estimates import failed_checks, index_table, require_fit
from bayesalk.validation.marginal_likelihood import marginal_likelihood


@dataclass(frozen=True, eq=False, repr=False)
class ModelComparison(Displayed):
    """Rival models of the same data, best first. Get one from `compare_models`.

    Attributes
    ----------
    fits : dict
        The fits by name.
    pointwise : DataFrame
        Each haul's cross-validated log score, with a column for each model.
    folds : int
    """

    fits: Mapping[str, Fit]
    pointwise: pd.DataFrame
    folds: int
    _table: pd.DataFrame

    @property
    def failed_checks(self) -> dict[str, list[str]]:
        """The checks that a fit has failed, by the name of each that has any."""
        return {name: own for name, fit in self.fits.items() if (own := failed_checks(fit))}

    def summary(self) -> pd.DataFrame:
        """Return a row for each ``model``.

        - ``elpd`` is the log score of the hauls that were left out, and higher is better.
          ``elpd_diff`` is its difference from the best model's. Their standard errors ``se`` and
          ``diff_se`` come from the spread between hauls.
        - ``log_marginal`` is the log marginal likelihood, with the Monte Carlo error ``mc_error``.
          Unlike the score, it depends on how wide the priors are.
        - ``parameters`` is the effective number of coefficients, without the hyperparameters.
        - ``failed_checks`` names the checks that the fit has failed.
        """
        return self._table.copy()

    def indices(self, over: Any = None, *, at: At = None) -> pd.DataFrame:
        """Return each ``model``'s ``index``, ``se``, ``lower`` and ``upper``, by year and age.

        `over` and `at` are as for `prior_sensitivity`.
        """
        tables = {name: index_table(fit, over, at) for name, fit in self.fits.items()}
        return pd.concat(tables, names=["model"]).reset_index(0).reset_index(drop=True)

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        models, hauls = counted(len(self.fits), "model"), counted(len(self.pointwise), "haul")
        yield f"{models} of {hauls}, which were left out in {self.folds} folds"
        numbers = self._table.select_dtypes("number").map("{:.1f}".format)
        yield self._table.assign(**numbers)
        yield from failures(self.failed_checks)


def compare_models(
    fits: Mapping[str, Fit] | Sequence[Fit],
    *,
    folds: int = 10,
    seed: int = 0,
    progress: bool = True,
) -> ModelComparison:
    """Compare fits to the same data, by how well they predict hauls that were left out.

    Every model has the same folds, and is scored as by its ``loo``: the coefficients are refitted,
    and the hyperparameters are held. A better score need not mean a better index.

    Parameters
    ----------
    fits : dict or list
        Two or more keys, catch models, models of weight or maturity, or regressions of your own.
        A dict names them. Fits to other data are refused, and so are counts beside densities, and
        catch models that count different catches as absent.
    folds : int, default 10
    seed : int, default 0
    progress : bool, default True

    Returns
    -------
    ModelComparison

    References
    ----------
    Vehtari, A., Gelman, A. and Gabry, J. (2017). Practical Bayesian model evaluation using
    leave-one-out cross-validation and WAIC. Statistics and Computing 27, 1413-1432.

    Examples
    --------
    The simulated fish lie in patches, which a spatial field can follow.

    >>> import bayesalk as ba
    >>> hauls = ba.simulate_series(years=3, hauls=100).hauls
    >>> fits = {
    ...     name: ba.CatchModel(hauls, formula=f"age1 ~ 0 + C(year){more}").fit()
    ...     for name, more in {"year": "", "field": " + field()"}.items()
    ... }
    >>> ba.compare_models(fits, folds=3).summary()["model"].tolist()
    ['field', 'year']
    """
    require_count("folds", folds, 2)
    require_count("seed", seed, 0)
    named = _named(fits)
    _require_comparable(named)
    scores = {name: loo(fit, folds, progress, seed) for name, fit in named.items()}
    named = {name: named[name] for name in sorted(named, key=lambda name: -scores[name].elpd)}
    pointwise = pd.DataFrame({name: scores[name].pointwise["elpd"] for name in named})
    rows = []
    for name, fit in named.items():
        score, gaps = scores[name], pointwise[name] - pointwise.iloc[:, 0]
        failed = dict.fromkeys(each.check for each in fit.check().failed)
        rows.append(
            {
                "model": name,
                "elpd": score.elpd,
                "se": score.se,
                "elpd_diff": gaps.sum(),
                "diff_se": total_se(gaps, score.pointwise.iloc[:, 0]),
                **_of_all_data(name, fit, seed),
                "failed_checks": ", ".join(failed),
            }
        )
    return ModelComparison(named, pointwise, min(folds, len(pointwise)), pd.DataFrame(rows))


def _named(fits: Mapping[str, Fit] | Sequence[Fit]) -> dict[str, Fit]:
    if not isinstance(fits, Mapping | list | tuple) or len(fits) < 2:
        raise InputError("Give two fits or more, such as {'gamma': first, 'tweedie': second}.")
    if not isinstance(fits, Mapping):
        names = [getattr(getattr(fit, "spec", None), "name", "") for fit in fits]
        if not all(names) or len(set(names)) < len(names):
            names = [f"model {number}" for number in range(1, len(fits) + 1)]
        fits = dict(zip(names, fits, strict=True))
    for name, fit in fits.items():
        require_fit(name, fit)
        if fit.is_refit:
            raise InputError(f"{name} is a refit. Give the fit that it was made from.")
        try:
            fit.require_refit()
        except InputError as error:
            raise InputError(f"{name} cannot be cross-validated. {error}") from None
    return dict(fits)


def _scored(fit: Fit) -> list[Any]:
    """Return the data that a fit is scored on, and how they are grouped into hauls."""
    rows = fit.observations
    if isinstance(fit, ALKFit):
        values = [rows["length"], fit.ages.group(rows["age"]), fit.ages.labels]
    elif isinstance(fit, CatchFit):
        values = [rows[fit.responses]]
    else:
        values = [np.concatenate([part.observed for part in fit.definition.parts], axis=None)]
    return [hauls_of(rows), *values, fit.definition.name if isinstance(fit, BiologyFit) else ""]


def _is_of_counts(fit: Fit) -> bool:
    """Tell whether a fit's scores are probabilities, and not densities."""
    rng = np.random.default_rng(0)
    parts = fit.parts.values()
    drawn = (part.definition.simulate(part.posterior.thinned(2).variables, rng) for part in parts)
    return all((values % 1 == 0).all() for values in drawn)


def _counted_catch(fit: CatchFit) -> list[Any]:
    rows, share = fit.observations, fit.spec.absent_below
    return [counts_as_caught(rows[name], rows, share) for name in fit.responses]


def _require_comparable(fits: Mapping[str, Fit]) -> None:
    (first, one), *others = fits.items()
    for name, other in others:
        pair, mine, theirs = f"{first} and {name}", _scored(one), _scored(other)
        if len(mine) != len(theirs) or not all(map(np.array_equal, mine, theirs)):
            raise InputError(
                f"{pair} were fitted to different data, so their scores cannot be compared. Fit "
                "both to the same rows in the same order, with the same responses or ages."
            )
        if _is_of_counts(one) != _is_of_counts(other):
            raise InputError(
                f"One of {pair} gives the probability of a count and the other a density, so their "
                "scores cannot be compared. Compare their residuals and indices instead."
            )
        if not (isinstance(one, CatchFit) and isinstance(other, CatchFit)):
            continue
        if not np.array_equal(_counted_catch(one), _counted_catch(other)):
            raise InputError(
                f"{pair} count different catches as absent, so their scores cannot be compared: "
                f"absent_below is {one.spec.absent_below:g} and {other.spec.absent_below:g}. Give "
                "both models the same."
            )


def _of_all_data(name: str, fit: Fit, seed: int) -> dict[str, float]:
    """Return the columns that come from the fit to all hauls, summed over its parts."""
    with threadpool_limits(1):
        parts = [marginal_likelihood(p, np.random.default_rng(seed)) for p in fit.parts.values()]
    log, variance, parameters, converged = np.sum(parts, axis=0)
    if converged < len(parts):
        warn(f"{name}: Laplace's method did not converge, so doubt its marginal likelihood.")
    if isinstance(fit, ALKFit) and (fit.definition.observed != _scored(fit)[2]).any():
        warn(f"{name} counts some fish at another age, so it has no marginal likelihood of these.")
        log = variance = np.nan
    return {"log_marginal": log, "mc_error": np.sqrt(variance), "parameters": parameters}
