"""A fitted model key."""

from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.data.ages import Ages
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, counted, printable, require_choice, require_count
from bayesalk.inference.findings import Checks, Run
from bayesalk.model import goodness
from bayesalk.model.checks import check_fit
from bayesalk.model.definition import Definition
from bayesalk.model.key import SurveyModelKey
from bayesalk.model.posterior import Posterior
from bayesalk.model.predictive import simulated_ages
from bayesalk.model.sample import FISH_COLUMNS, checked_frame, haul_names
from bayesalk.model.spec import Spec
from bayesalk.model.terms import hyperpriors
from bayesalk.model.terms.covariates import with_covariates

if TYPE_CHECKING:
    import xarray as xr

_HAULS_PER_CHUNK = 500


class ALKFit:
    """Posterior draws of an age-length key. Get one from `ALKModel.fit` or `load_fit`."""

    def __init__(self, definition: Definition, posterior: Posterior) -> None:
        self._definition, self._posterior = definition, posterior

    @property
    def spec(self) -> Spec:
        """The terms and priors."""
        return self._definition.spec

    @property
    def ages(self) -> Ages:
        """The age groups."""
        return self._definition.sample.ages

    @property
    def run(self) -> Run:
        """How the fit was made: its ``method``, ``seed``, ``seconds``, and Laplace's ``mode``."""
        return self._posterior.run

    @property
    def fish(self) -> pd.DataFrame:
        """The aged fish that the key was fitted to."""
        return self._definition.sample.fish.copy()

    @property
    def hyperparameters(self) -> pd.DataFrame:
        """The draws of the hyperparameters, one row each. The range is in km."""
        variables = self._posterior.variables
        columns = {name: variables[name] for name in hyperpriors(self._definition.terms)}
        return pd.DataFrame(columns, range(len(variables["intercept"])))

    @cached_property
    def idata(self) -> Any:
        """The ArviZ container, built when first asked for.

        ``posterior`` holds the hyperparameters, each stage's intercept and slope, and
        ``age_share``, the expected share of each age among the aged fish. The basis coefficients
        stand apart in ``latent``, so that summaries and trace plots stay readable. The pointwise
        log likelihood and the prior and posterior predictive draws are there too. PyMC's own
        functions need every free variable: give them `draws`, not this.
        """
        from bayesalk.inference.container import arviz_container
        from bayesalk.model import container

        groups = container.groups(self._definition, self._posterior, True, True)
        return arviz_container(groups)

    @property
    def draws(self) -> "xr.Dataset":
        """Every variable of the PyMC model, as `pymc.sample_posterior_predictive` needs them."""
        from bayesalk.model.container import labelled

        variables = self._posterior.variables
        standardised = {
            f"{term.name}_z": (variables[term.name] - term.mean) / term.draw_scales(variables)
            for term in (() if "intercept_z" in variables else self._definition.terms)
        }
        return labelled(self._definition, variables | standardised, self.run.chains)

    def _pairs(
        self, frame: pd.DataFrame, at_mean: tuple[str, ...] = ()
    ) -> tuple[pd.DataFrame, Ints, Floats, Ints]:
        """Return a table's distinct hauls and lengths, each with every row's position in them."""
        needed = list(dict.fromkeys(c for term in self._definition.terms for c in term.columns))
        rows = checked_frame(frame, [name for name in needed if name not in self.spec.covariates])
        rows = with_covariates(rows, self.spec, "rows", at_mean=at_mean)
        rows["haul"] = haul_names(rows["haul"]) if "haul" in rows else ""
        places = rows[["haul", *(name for name in needed if name != "length")]]
        haul = places.groupby(list(places), sort=False, dropna=False).ngroup().to_numpy()
        lengths, length = np.unique(rows["length"].to_numpy(float), return_inverse=True)
        first = np.unique(haul, return_index=True)[1]
        return places.iloc[first].reset_index(drop=True), haul, lengths, length

    def _mean_key(
        self, frame: pd.DataFrame, as_read: bool, at_mean: tuple[str, ...]
    ) -> pd.DataFrame:
        hauls, haul, lengths, length = self._pairs(frame, at_mean)
        key = np.empty((len(frame), self.ages.size))
        for start in range(0, len(hauls), _HAULS_PER_CHUNK):
            rows = np.flatnonzero((haul >= start) & (haul < start + _HAULS_PER_CHUNK))
            used, position = np.unique(length[rows], return_inverse=True)
            predictor = self._definition.predictor(
                self._posterior.variables,
                lengths[used],
                hauls[start : start + _HAULS_PER_CHUNK],
                as_read,
            )
            key[rows] = predictor.mean(haul[rows] - start, position)
        return pd.DataFrame(key, frame.index, pd.Index(self.ages.labels, name="age"))

    @cached_property
    def _fitted(self) -> Floats:
        """The mean key of the age as read, by (fish, age)."""
        sample = self._definition.sample
        key = self._definition.fitted(self._posterior.variables)
        return key.mean(sample.cell_haul, sample.cell_length)[sample.fish_cell]

    def predict(self, frame: pd.DataFrame, *, as_read: bool = False) -> pd.DataFrame:
        """Return the posterior mean probability of each age.

        Parameters
        ----------
        frame : DataFrame
            ``length`` in cm, ``lat`` and ``lon`` in degrees, and any covariates. A ``haul`` that
            was in the fit has its own effect. At any other, or with no such column, that effect is
            averaged over.
        as_read : bool, default False
            In a model with ageing error, predict the age that would be read, not the true one.

        Returns
        -------
        DataFrame
            A row for each row of `frame`, and a column for each age.

        Raises
        ------
        InputError
            For a position beyond the field's basis. One that is far out gets a warning.
        """
        return self._mean_key(frame, as_read, ())

    def predict_draws(self, frame: pd.DataFrame) -> "xr.DataArray":
        """Return the probability of each age under each draw, by chain, draw, row and age.

        `frame` is as for `predict`.
        """
        return self._key_draws(frame, ())

    def _key_draws(self, frame: pd.DataFrame, at_mean: tuple[str, ...]) -> "xr.DataArray":
        import xarray as xr

        hauls, haul, lengths, length = self._pairs(frame, at_mean)
        predictor = self._definition.predictor(self._posterior.variables, lengths, hauls)
        key = predictor.probabilities(haul, length).T
        by_chain = key.reshape(self.run.chains, len(key) // self.run.chains, *key.shape[1:])
        coords = {"row": frame.index.to_numpy(), "age": self.ages.labels}
        return xr.DataArray(by_chain, coords, ("chain", "draw", "row", "age"), name="probability")

    def apply(self, survey: Survey, ages: tuple[int, int] | None = None) -> SurveyModelKey:
        """Lay the key over a survey's catch, as `abundance_index` does."""
        return KeyAtMean(self, ()).apply(survey, ages)

    def at_mean(self, *covariates: str) -> "KeyAtMean":
        """Return the key with some covariates held at their mean.

        ``abundance_index(survey, fit.at_mean("country"))`` ages every haul as the average
        laboratory would. A factor takes the mean of its levels' effects, and a number its mean
        over the hauls with aged fish.
        """
        if not self.spec.covariates:
            raise InputError(f"The key {self.spec.name!r} has no covariate to hold at its mean.")
        for name in covariates:
            require_choice("covariate", name, self.spec.covariates)
        return KeyAtMean(self, covariates)

    @cached_property
    def _checks(self) -> Checks:
        return check_fit(self._definition, self._posterior)

    def check(self) -> Checks:
        """Check convergence, the approximation, the sample, the basis and the priors.

        Returns
        -------
        Checks
            Prints a sentence per finding, with a remedy for each that failed. True if none did.
        """
        return self._checks

    def residuals(self, by: str | None = None, seed: int = 0) -> pd.DataFrame:
        """Return randomised quantile residuals, standard normal if the key is right.

        A positive residual is a fish older than predicted (Dunn and Smyth 1996).

        Parameters
        ----------
        by : {"length", "age", "haul"}, optional
            Summarise by length, by place, or by the most probable age. (By the age that was read,
            even a true model would show a trend.) By default there is a row per fish.
        seed : int, default 0
        """
        sample, key = self._definition.sample, self._fitted
        table = sample.fish[FISH_COLUMNS].assign(
            likeliest_age=pd.Categorical.from_codes(key.argmax(axis=1), self.ages.labels),
            residual=goodness.quantile_residuals(key, sample.fish_age, np.random.default_rng(seed)),
        )
        if by is None:
            return table
        require_choice("by", by, ["length", "age", "haul"])
        return goodness.residual_summary(table, "likeliest_age" if by == "age" else by)

    def calibration(self, bins: int = 10) -> pd.DataFrame:
        """Return the mean ``predicted`` probability and the ``observed`` frequency, by bin.

        Each fish enters once per age. ``se`` is the frequency's standard error if the key is right.
        """
        require_count("bins", bins, 1)
        return goodness.calibration(self._fitted, self._definition.sample.fish_age, bins)

    def predictive_counts(self, seed: int = 0) -> pd.DataFrame:
        """Return the fish read at each haul and age, beside their posterior predictive counts.

        The columns are ``observed``, the predictive ``mean`` with its 95% ``lower`` and ``upper``
        limits, and the mid ``p_value`` of a count above the observed one.
        """
        rng = np.random.default_rng(seed)
        simulated = simulated_ages(self._definition, self._posterior.variables, rng)
        return goodness.counts_by_haul(self._definition.sample, simulated)

    def save(
        self, path: str | PathLike[str], *, log_likelihood: bool = False, predictive: bool = False
    ) -> None:
        """Write the fit as one NetCDF file, which `load_fit` and ``arviz.from_netcdf`` open.

        An earlier file at `path` stays intact unless the whole new one has been written.

        Parameters
        ----------
        path : path
        log_likelihood, predictive : bool, default False
            Also store those groups, for use without bayesalk. A loaded fit has them either way.
        """
        from bayesalk.model import storage

        storage.save(path, self._definition, self._posterior, log_likelihood, predictive)

    def __repr__(self) -> str:
        definition, variables = self._definition, self._posterior.variables
        method = "Laplace" if self.run.method == "laplace" else "NUTS"
        lines = [
            f"{method} fit of the key {self.spec.name!r}"
            + (f" to {definition.origin}" if definition.origin else ""),
            f"{counted(len(definition.sample.fish), 'fish')}, ages {self.ages}, "
            f"{counted(len(variables['intercept']), 'draw')}",
        ]
        for name, draws in self.hyperparameters.items():
            median, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975])
            lines.append(f"{name:<16}{median:.3g}  (95% interval {lower:.3g} to {upper:.3g})")
        failed = [f"Failed: {finding.message}" for finding in self.check().failed]
        return printable("\n  ".join([*lines, *(failed or ["Every check passed."])]))


@dataclass(frozen=True)
class KeyAtMean:
    """A fit with some covariates held at their mean. Get one from `ALKFit.at_mean`."""

    fit: ALKFit
    covariates: tuple[str, ...]

    def predict(self, frame: pd.DataFrame, *, as_read: bool = False) -> pd.DataFrame:
        """As `ALKFit.predict`, for a `frame` that need not have those covariates."""
        return self.fit._mean_key(frame, as_read, self.covariates)

    def predict_draws(self, frame: pd.DataFrame) -> "xr.DataArray":
        """As `ALKFit.predict_draws`."""
        return self.fit._key_draws(frame, self.covariates)

    def apply(self, survey: Survey, ages: tuple[int, int] | None = None) -> SurveyModelKey:
        """Lay the key over a survey's catch, as `abundance_index` does."""
        fit = self.fit
        key = SurveyModelKey(fit._definition, fit._posterior, survey, ages, self.covariates)
        key.failed_checks += [finding.message for finding in fit.check().failed]
        return key


def load_fit(path: str | PathLike[str]) -> ALKFit:
    """Open a fit that `ALKFit.save` wrote, under any version of PyMC.

    Parameters
    ----------
    path : path

    Returns
    -------
    ALKFit
        It predicts exactly as the fit that was saved.

    Raises
    ------
    InputError
        If the file is damaged, is of another kind, or has a newer format.
    """
    from bayesalk.model import storage

    return ALKFit(*storage.load(path))
