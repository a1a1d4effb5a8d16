"""A fitted model key."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Bools, Floats
from bayesalk._utils.checks import Check
from bayesalk.data.ages import Ages
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, counted, require_choice, require_count
from bayesalk.keys.model import goodness
from bayesalk.keys.model.checks import check_key
from bayesalk.keys.model.definition import KeyDefinition
from bayesalk.keys.model.key import SurveyModelKey
from bayesalk.keys.model.sample import FISH_COLUMNS, checked_frame
from bayesalk.keys.model.shared_key import SurveySharedKey
from bayesalk.keys.model.spec import Spec
from bayesalk.lgm import Fit, resampling
from bayesalk.lgm.covariates import as_names, require_spelling
from bayesalk.lgm.fit import At
from bayesalk.lgm.refit import why_no_refit

if TYPE_CHECKING:
    import xarray as xr


class ALKFit(Fit):
    """Posterior draws of an age-length key. Get one from `ALKModel.fit` or `load_fit`.

    Besides the hyperparameters, the ``posterior`` of `idata` has each stage's intercept and slope,
    and ``age_share``, the expected share of each age among the aged fish.

    References
    ----------
    Berg, C. W. and Kristensen, K. (2012). Spatial age-length key modelling using continuation ratio
    logits. Fisheries Research 129, 119-126.

    Dunn, P. K. and Smyth, G. K. (1996). Randomized quantile residuals. Journal of Computational and
    Graphical Statistics 5, 236-244.

    Examples
    --------
    >>> import bayesalk as ba
    >>> survey = ba.simulate_survey(ba.Scenario(hauls=100)).survey
    >>> fit = ba.ALKModel(survey, "length").fit()
    >>> bool(fit.check().summary()["passed"].all())
    True
    >>> print(f"{fit.residuals()['residual'].std():.1f}")  # near 1 if the key is right
    1.0
    """

    kind = "key"
    unit, predicted = "fish", "probability"
    definition: KeyDefinition

    @property
    def spec(self) -> Spec:
        """The terms and priors."""
        return self.definition.spec

    @property
    def ages(self) -> Ages:
        """The age groups."""
        return self.definition.sample.ages

    @property
    def fish(self) -> pd.DataFrame:
        """The aged fish that the key was fitted to.

        In a key over several surveys, each haul's name starts with its year and any quarter.
        """
        return self.definition.sample.fish.copy()

    @cached_property
    def _fitted(self) -> Floats:
        """The mean key of the age as read, by (fish, age)."""
        return self.key_as_read(np.ones(len(self.fish), bool))

    def predict(self, frame: pd.DataFrame, *, as_read: bool = False, at: At = None) -> pd.DataFrame:
        """Return the posterior mean probability of each age.

        Parameters
        ----------
        frame : DataFrame
            ``length`` in cm, ``lat`` and ``lon`` in degrees, and any covariates. A ``haul`` that
            was in the fit has its own effect. At any other, or with no such column, that effect is
            averaged over. A key over several surveys also needs ``year``, and ``quarter`` if it has
            two. At a year that was not in the fit, the year's effects are averaged over too.
            Without the ``country`` that such a key may read, those that fish nearby are.
        as_read : bool, default False
            In a model with ageing error, predict the age that would be read, not the true one.
        at : dict, optional
            One value for each column that `frame` lacks.

        Returns
        -------
        DataFrame
            A row for each row of `frame`, and a column for each age.

        Raises
        ------
        InputError
            For a position beyond the field's basis. One that is far out gets a warning.
        """
        return KeyAtMean(self, ()).predict(frame.assign(**at) if at else frame, as_read=as_read)

    def predict_draws(self, frame: pd.DataFrame, *, at: At = None) -> "xr.DataArray":
        """Return the probability of each age under each draw, by chain, draw, row and age.

        `frame` is as for `predict`. Each row with no ``haul`` is a new haul with an effect of its
        own. Rows that should share an effect need the same name in that column.
        """
        return KeyAtMean(self, ()).predict_draws(frame.assign(**at) if at else frame)

    def apply(self, survey: Survey, ages: tuple[int, int] | None = None) -> SurveyModelKey:
        """Lay the key over a survey's catch, as `abundance_index` does."""
        return KeyAtMean(self, ()).apply(survey, ages)

    def at_mean(self, *covariates: str) -> "KeyAtMean":
        """Return the key with some covariates held at their mean.

        ``abundance_index(survey, fit.at_mean("country"))`` ages every haul as the average
        laboratory would. A factor takes the mean of its levels' effects, and a number its mean
        over the hauls with aged fish.
        """
        if not (known := [*self.spec.covariate_columns, *self.definition.readers]):
            raise InputError(f"The key {self.spec.name!r} has no covariate to hold at its mean.")
        for name in covariates:
            require_choice("covariate", name, known)
        return KeyAtMean(self, covariates)

    def model_checks(self) -> Iterator[Check]:
        """See `Fit.model_checks`: the sample, the basis, the priors and the key's shape."""
        return check_key(self.definition, self.posterior.variables)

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
        sample, key = self.definition.sample, self._fitted
        table = sample.fish[FISH_COLUMNS].assign(
            likeliest_age=pd.Categorical.from_codes(key.argmax(axis=1), self.ages.labels),
            residual=goodness.quantile_residuals(key, sample.fish_age, np.random.default_rng(seed)),
        )
        if by is None:
            return table
        require_choice("by", by, ["length", "age", "haul"])
        return goodness.residual_summary(table, "likeliest_age" if by == "age" else by)

    @property
    def responses(self) -> pd.Index:
        """See `Fit.responses`: the ages."""
        return pd.Index(self.ages.labels, name="age")

    def key_as_read(self, is_chosen: Bools) -> Floats:
        """Return the mean key of the age as read, by (fish, age), for some of the fitted fish."""
        definition, sample = self.definition, self.definition.sample
        cells, cell = np.unique(sample.fish_cell[is_chosen], return_inverse=True)
        return definition.mean_key(self.posterior.variables, sample.cells.iloc[cells], True)[cell]

    def log_predictive(self, is_chosen: Bools) -> Floats:
        """See `Fit.log_predictive`. A probability counts as at least 1e-6."""
        key, age = self.key_as_read(is_chosen), self.ages.group(self.fish["age"][is_chosen])
        return np.log(np.maximum(key[np.arange(len(key)), age], 1e-6))

    def calibration(self, bins: int = 10, *, held_out: bool | None = None) -> pd.DataFrame:
        """Return the mean ``predicted`` probability and the ``observed`` frequency, by bin.

        Each fish enters once per age. ``se`` is the frequency's standard error if the key is right
        and the fish are independent.

        Parameters
        ----------
        bins : int, default 10
        held_out : bool, optional
            Predict each haul from the others, in ten folds. That is the default for any model that
            can be refitted, and ``attrs["held_out"]`` says what was done. On the fitted fish even a
            true model gives an S-shaped curve, as each haul's effect has seen the answers.
        """
        require_count("bins", bins, 1)
        sample = self.definition.sample
        if held_out is None:
            held_out = len(sample.hauls) > 1 and not why_no_refit(self.definition, self.posterior)
        if held_out:
            key = resampling.held_out(self, resampling.haul_folds(sample.fish, 10), "key_as_read")
        table = goodness.calibration(key if held_out else self._fitted, sample.fish_age, bins)
        table.attrs["held_out"] = held_out
        return table

    def predictive_counts(self, seed: int = 0) -> pd.DataFrame:
        """Return the fish read at each haul and age, beside their posterior predictive counts.

        The columns are ``observed``, the predictive ``mean`` with its 95% ``lower`` and ``upper``
        limits, and the mid ``p_value`` of a count above the observed one.
        """
        rng = np.random.default_rng(seed)
        simulated = self.definition.simulate(self.posterior.variables, rng)
        return goodness.counts_by_haul(self.definition.sample, simulated)

    def _columns(self) -> list[str]:
        return [*FISH_COLUMNS, *self.definition.covariates]

    def as_shown(self, observed: np.ndarray) -> np.ndarray:
        """See `Fit.as_shown`: ages in years, where the graph has positions among the groups."""
        return observed + self.ages.youngest

    def constant_data(self) -> dict[str, Any]:
        """See `Fit.constant_data`."""
        fish = self.definition.sample.fish
        columns = {f"fish_{c}": ("fish", np.array(fish[c].tolist())) for c in self._columns()}
        return columns | {"centre_cm": ("stage", list(self.definition.layout.centre_cm))}

    def describe(self) -> list[str]:
        """See `Fit.describe`."""
        subject, fish = self.definition.subject, len(self.definition.sample.fish)
        return [
            f"{self.method_name} fit of the key {self.spec.name!r}"
            + (f" to {subject}" if subject else ""),
            f"{counted(fish, 'fish')}, ages {self.ages}, "
            + counted(len(self.hyperparameters), "draw"),
        ]


@dataclass(frozen=True)
class KeyAtMean:
    """A fit with some covariates held at their mean. Get one from `ALKFit.at_mean`."""

    fit: ALKFit
    covariates: tuple[str, ...]

    def _rows(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Check a user's table. A haul with no name, or with no position, may be any haul."""
        definition, spec = self.fit.definition, self.fit.spec
        read = (c for term in definition.terms if term.name != "haul_effect" for c in term.columns)
        needed = [c for c in dict.fromkeys(read) if c not in (*spec.covariate_columns, "haul")]
        if spec.years:
            needed = [
                name for name in needed if name not in ("year", "quarter", *definition.readers)
            ]
        rows = checked_frame(frame, needed)
        require_spelling(rows, ["haul", *definition.readers, *["quarter"] * bool(spec.years)])
        rows = spec.with_covariates(rows, "rows", self.covariates)
        rows["haul"] = as_names(rows["haul"]) if "haul" in rows else ""
        unplaced = {name: np.nan for name in ("lat", "lon") if name not in needed}
        at_mean = {name: "" for name in definition.readers if name in self.covariates}
        return definition.placed(rows.assign(**unplaced)).assign(**at_mean)

    def predict(self, frame: pd.DataFrame, *, as_read: bool = False) -> pd.DataFrame:
        """As `ALKFit.predict`, for a `frame` that need not have those covariates."""
        fit = self.fit
        key = fit.definition.mean_key(fit.posterior.variables, self._rows(frame), as_read)
        return pd.DataFrame(key, frame.index, fit.responses)

    def predict_draws(self, frame: pd.DataFrame) -> "xr.DataArray":
        """As `ALKFit.predict_draws`."""
        fit, rows = self.fit, self._rows(frame)
        unnamed = [f"unnamed row {number}" for number in range(len(rows))]
        rows["haul"] = rows["haul"].where(rows["haul"] != "", unnamed)
        return fit.by_row(fit.definition.key_draws(fit.posterior.variables, rows).T, frame)

    def apply(self, survey: Survey, ages: tuple[int, int] | None = None) -> SurveyModelKey:
        """Lay the key over a survey's catch, as `abundance_index` does."""
        fit = self.fit
        kind = SurveySharedKey if fit.spec.years else SurveyModelKey
        key = kind(fit.definition, fit.posterior, survey, ages, self.covariates)
        key.failed_checks += [each.message for each in fit.check().failed]
        key.notes += fit.edit_notes
        return key
