"""Laplace beside NUTS: hyperparameters, key and index."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk._utils.display import Alert, Displayed, failures, from_reading
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, warn
from bayesalk.index import intervals
from bayesalk.index.abundance import abundance_index
from bayesalk.index.weights import HaulWeights
from bayesalk.keys.model.fit import ALKFit


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayed):
    """Two posteriors side by side. Get one from `compare`.

    Each table has a row per quantity and ``method``, with the ``mean``, the ``sd``, the 95%
    ``lower`` and ``upper`` limits, the ``shift`` from NUTS's mean in NUTS's sds, and the
    ``sd_ratio`` to NUTS.

    Attributes
    ----------
    hyperparameters : DataFrame
    key : DataFrame
        The probability of each age at its median length, in the haul with most aged fish.
    index : DataFrame
        The index in fish per unit of effort, with the uncertainty of the key alone.
    seconds : Series
        Each method's run time.
    failed_checks : dict
        The checks that a fit has failed, by the method of each fit that has any.
    """

    survey: Survey
    hyperparameters: pd.DataFrame
    key: pd.DataFrame
    index: pd.DataFrame
    seconds: pd.Series
    failed_checks: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def summary(self) -> pd.DataFrame:
        """Return `index` under the survey's ``species``, ``year`` and ``quarter``."""
        survey = self.survey
        labels = {"species": survey.species, "year": survey.year, "quarter": survey.quarter}
        return self.index.assign(**labels)[[*labels, *self.index]]

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        times = ", ".join(f"{method} {seconds:.1f} s" for method, seconds in self.seconds.items())
        yield f"{self.survey.title}: {times}"
        yield from failures(self.failed_checks)
        if "nuts" in self.failed_checks:
            yield Alert("NUTS is the reference, so every shift and sd ratio below is in doubt.")
        tables = {"Hyperparameters": self.hyperparameters, "Key": self.key, "Index": self.index}
        for title, table in tables.items():
            yield from (title, table) if len(table) else ()
        yield from map(from_reading, self.survey.warnings)


def compare(
    survey: Survey,
    laplace: ALKFit,
    nuts: ALKFit,
    *,
    refit: bool = False,
    bootstrap: str = "rescaled",
    replicates: int = 1000,
    seed: int = 0,
) -> Comparison:
    """Set a Laplace fit beside a NUTS fit of the same model.

    Parameters
    ----------
    survey : Survey
        The survey whose index is compared.
    laplace, nuts : ALKFit
        From ``model.fit()`` and ``model.fit("nuts")``.
    refit : bool, default False
        Add a third method to the index, ``refit``: what refitting the key on bootstrap replicates
        adds to them. It leaves out the error in each haul's own effect, which that bootstrap
        counts as variance between hauls.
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
    fits = {"laplace": laplace, "nuts": nuts}
    for method, fit in fits.items():
        if not isinstance(fit, ALKFit) or fit.run.method != method:
            raise InputError(f"{method} must be a fit from model.fit(method={method!r}).")
    _require_same_model(laplace, nuts)
    design, ages = HaulWeights.of(survey), pd.DataFrame({"age": laplace.ages.labels})
    index, failed = {}, {}
    for method, fit in fits.items():
        applied = fit.apply(survey)
        index[method] = design.weight @ np.asarray(applied.draws)
        applied.require_finite(index[method])
        if applied.failed_checks:
            failed[method] = tuple(applied.failed_checks)
        for message in applied.failed_checks:
            warn(f"{survey.title}, {method} fit: {message}")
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
    typical = _typical_fish(laplace)
    own_age = np.arange(len(typical)), typical.index
    key = {
        method: fit.predict_draws(typical).to_numpy()[:, :, *own_age].reshape(-1, len(typical))
        for method, fit in fits.items()
    }
    return Comparison(
        survey,
        _side_by_side(names, hyper),
        _side_by_side(typical[["age", "length"]].reset_index(drop=True), key),
        _side_by_side(ages, index),
        pd.Series(seconds, name="seconds"),
        failed,
    )


def _require_same_model(first: ALKFit, second: ALKFit) -> None:
    """Refuse two fits that differ in more than their method."""
    columns = ["length", "age"]
    is_same = (
        (first.spec, first.ages, first.run.edited) == (second.spec, second.ages, second.run.edited)
    ) and np.array_equal(first.fish[columns], second.fish[columns])
    if not is_same:
        raise InputError(
            "The two fits differ in their model or their fish. Fit one model both ways."
        )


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
