"""Laplace beside NUTS: hyperparameters, index and any key."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk._utils.display import Alert, Displayed, failures, from_reading
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, warn
from bayesalk.index import intervals
from bayesalk.index.abundance import abundance_index
from bayesalk.keys.model.fit import ALKFit
from bayesalk.lgm.fit import At, Fit
from bayesalk.validation.estimates import estimated


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayed):
    """Two posteriors side by side. Get one from `compare`.

    Each table has a row per quantity and ``method``, with the ``mean``, the ``sd``, the 95%
    ``lower`` and ``upper`` limits, the ``shift`` from NUTS's mean in NUTS's sds, and the
    ``sd_ratio`` to NUTS.

    Attributes
    ----------
    survey : Survey or None
    hyperparameters : DataFrame
    key : DataFrame
        The probability of each age at its median length, in the haul with most aged fish. It is
        empty for any other model.
    index : DataFrame
        A key's index in fish per unit of effort, with the uncertainty of the key alone. For a catch
        model it is the log index by year, and for any other model the mean prediction by year.
    seconds : Series
        Each method's run time.
    failed_checks : dict
        The checks that a fit has failed, by the method of each fit that has any.
    title, quantity : str
        What was fitted, and whether `index` has the ``index``, the ``log index`` or the ``mean``.
    """

    survey: Survey | None
    hyperparameters: pd.DataFrame
    key: pd.DataFrame
    index: pd.DataFrame
    seconds: pd.Series
    failed_checks: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    title: str = ""
    quantity: str = "index"

    def __post_init__(self) -> None:
        if self.survey and not self.title:
            object.__setattr__(self, "title", self.survey.title)

    def summary(self) -> pd.DataFrame:
        """Return `index`, under any survey's ``species``, ``year`` and ``quarter``."""
        if (survey := self.survey) is None:
            return self.index.copy()
        labels = {"species": survey.species, "year": survey.year, "quarter": survey.quarter}
        return self.index.assign(**labels)[[*dict.fromkeys([*labels, *self.index])]]

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        times = ", ".join(f"{method} {seconds:.1f} s" for method, seconds in self.seconds.items())
        yield f"{self.title}: {times}"
        yield from failures(self.failed_checks)
        if "nuts" in self.failed_checks:
            yield Alert("NUTS is the reference, so every shift and sd ratio below is in doubt.")
        tables = {"Hyperparameters": self.hyperparameters, "Key": self.key}
        tables[self.quantity.capitalize()] = self.index
        for title, table in tables.items():
            yield from (title, table) if len(table) else ()
        yield from map(from_reading, self.survey.warnings if self.survey else ())


def compare(
    survey: Any,
    laplace: Any,
    nuts: Any = None,
    *,
    at: At = None,
    refit: bool = False,
    bootstrap: str = "rescaled",
    replicates: int = 1000,
    seed: int = 0,
) -> Comparison:
    """Set a Laplace fit beside a NUTS fit of the same model.

    The fits may also come first, as in ``compare(laplace, nuts)`` or
    ``compare(laplace, nuts, grid)``.

    Parameters
    ----------
    survey : Survey, DataFrame or path
        For a key, the survey whose index is compared. For a catch model, any grid. For any other
        model, the rows to predict at, which are by default the fitted ones, or a survey's of those.
    laplace, nuts : Fit
        From ``model.fit()``, and from ``model.fit("nuts")`` or your own chains.
    at : dict, optional
        A value for each column that the grid or the rows lack.
    refit : bool, default False
        For a key, add a third method to the index, ``refit``: what refitting the key on bootstrap
        replicates adds to them. It leaves out the error in each haul's own effect, which that
        bootstrap counts as variance between hauls.
    bootstrap, replicates, seed
        For `refit`, as in `abundance_index`.

    Returns
    -------
    Comparison

    References
    ----------
    Hoffman, M. D. and Gelman, A. (2014). The No-U-Turn sampler: adaptively setting path lengths in
    Hamiltonian Monte Carlo. Journal of Machine Learning Research 15, 1593-1623.

    Rue, H., Martino, S. and Chopin, N. (2009). Approximate Bayesian inference for latent Gaussian
    models by using integrated nested Laplace approximations. Journal of the Royal Statistical
    Society B 71, 319-392.

    Examples
    --------
    A small survey and the simplest key keep NUTS quick.

    >>> import bayesalk as ba
    >>> scenario = ba.Scenario(cpue=(6, 6), mean_length=(30, 36), hauls=40, patchiness=0.3)
    >>> survey = ba.simulate_survey(scenario).survey
    >>> model = ba.ALKModel(survey, ba.load_spec("length").replace(spline=False), ages=(1, 2))
    >>> comparison = ba.compare(survey, model.fit(), model.fit("nuts", chains=2))
    >>> bool(comparison.index["shift"].abs().max() < 0.3)  # in posterior sds
    True
    """
    if isinstance(survey, Fit):
        laplace, nuts, survey = survey, laplace, nuts
    fits = {"laplace": laplace, "nuts": nuts}
    for method, fit in fits.items():
        made_by = fit.run.method if isinstance(fit, Fit) and not fit.is_refit else None
        if made_by not in ((method, "mcmc") if method == "nuts" else (method,)):
            raise InputError(f"{method} must be a fit from model.fit(method={method!r}).")
    _require_same_model(laplace, nuts)
    if refit and not isinstance(laplace, ALKFit):
        raise InputError("Only a key is refitted on bootstrap replicates. Leave out refit=True.")
    found = {method: estimated(fit, survey, at) for method, fit in fits.items()}
    survey = survey if isinstance(survey, Survey) else None
    title = survey.title if isinstance(laplace, ALKFit) else laplace.definition.title
    index = {method: own.draws for method, own in found.items()}
    failed = {
        method: tuple(own.failed_checks) for method, own in found.items() if own.failed_checks
    }
    for method, messages in failed.items():
        for message in messages:
            warn(f"{title}, {method} fit: {message}")
    seconds = {method: fit.run.seconds for method, fit in fits.items()}
    if refit:
        started = time.perf_counter()
        result = abundance_index(
            survey, laplace, bootstrap=bootstrap, replicates=replicates, refit=True, seed=seed
        )
        index["refit"] = result.key_replicates.sel(area="all").to_numpy()
        seconds["refit"] = time.perf_counter() - started

    names = pd.DataFrame({"hyperparameter": list(laplace.hyperparameters)})
    hyper = {method: fit.hyperparameters.to_numpy() for method, fit in fits.items()}
    labels, key = found["nuts"].labels, pd.DataFrame()
    if isinstance(laplace, ALKFit):
        labels, key = labels[["age"]], _keys_side_by_side(laplace, nuts)
    return Comparison(
        survey,
        _side_by_side(names, hyper),
        key,
        _side_by_side(labels, index),
        pd.Series(seconds, name="seconds"),
        failed,
        title,
        found["nuts"].name,
    )


def _require_same_model(first: Fit, second: Fit) -> None:
    """Refuse two fits that differ in more than their method."""

    def described(fit: Fit) -> list[Any]:
        own = [(p.definition.shapes, [*p.definition.priors]) for p in fit.parts.values()]
        return [fit.kind, fit.run.edits, [*fit.parts], own]

    def densities(fit: Fit) -> Iterator[Floats]:
        """Yield the likelihood and the priors at draws of the first fit."""
        for part, drawn in zip(fit.parts.values(), first.parts.values(), strict=True):
            definition, draws = part.definition, drawn.posterior.thinned(2).variables
            yield definition.log_likelihood(draws)
            if not fit.run.edited:
                yield from definition.standardised(draws).values()
                yield from (
                    p.log_density(p.unconstrain(draws[k])) for k, p in definition.priors.items()
                )

    # A saved fit keeps a prior from PyMC as a table, which is not exact.
    if described(first) != described(second) or not all(
        one.shape == other.shape and np.allclose(one, other, rtol=1e-3, atol=1e-3)
        for one, other in zip(densities(first), densities(second), strict=True)
    ):
        raise InputError(
            "The two fits differ in their model or their data. Fit one model both ways."
        )


def _keys_side_by_side(laplace: ALKFit, nuts: ALKFit) -> pd.DataFrame:
    typical = _typical_fish(laplace)
    own_age = np.arange(len(typical)), typical.index
    key = {
        method: fit.predict_draws(typical).to_numpy()[:, :, *own_age].reshape(-1, len(typical))
        for method, fit in {"laplace": laplace, "nuts": nuts}.items()
    }
    return _side_by_side(typical[["age", "length"]].reset_index(drop=True), key)


def _typical_fish(fit: ALKFit) -> pd.DataFrame:
    """Return a fish of median length for each age that was read, indexed by the age's position."""
    fish = fit.fish
    length = fish["length"].groupby(fit.ages.group(fish["age"])).quantile(0.5, "lower")
    place = fish.loc[fish["haul"] == fish["haul"].mode()[0], ["haul", "lat", "lon"]].iloc[0]
    return length.to_frame().assign(age=np.array(fit.ages.labels)[length.index], **place)


def _side_by_side(labels: pd.DataFrame, draws: Mapping[str, Floats]) -> pd.DataFrame:
    """Summarise each method's draws, given as (draw, quantity)."""
    exact_mean, exact_sd = draws["nuts"].mean(axis=0), draws["nuts"].std(axis=0, ddof=1)
    tables = []
    for method, values in draws.items():
        mean, sd = values.mean(axis=0), values.std(axis=0, ddof=1)
        lower, upper = intervals.percentile(values)
        tables.append(
            labels.assign(
                method=method,
                mean=mean,
                sd=sd,
                lower=lower,
                upper=upper,
                shift=intervals.ratio(mean - exact_mean, exact_sd),
                sd_ratio=intervals.ratio(sd, exact_sd, 1),
            )
        )
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
