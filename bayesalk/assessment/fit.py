"""A fitted stock."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk._utils.checks import Check, check
from bayesalk._utils.display import Displayed
from bayesalk.assessment.definition import StockDefinition
from bayesalk.compat.assessment import TakesRun
from bayesalk.index.intervals import percentile
from bayesalk.lgm import Fit

MOST_OF_PRIOR = 0.5


class StockFit(Displayed, TakesRun, Fit):
    """Posterior draws of a stock. Get one from `StockModel.fit`.

    Numbers are in the unit of the catch, at the start of the year. Spawning stock biomass is in
    that unit times the weights': tonnes, for thousands of fish and kg. Mortalities are per year.
    The ``posterior`` of `idata` has every reported quantity, and each fleet's ``survey_sd``.

    References
    ----------
    Subbey, S., Aanes, S. and Vølstad, J. H. (2012). Evaluating how precision in estimates of
    abundance indices by age from a fisheries-independent trawl survey affects the assessment of
    Northeast Arctic cod. ICES CM 2012/F.

    Examples
    --------
    >>> import bayesalk as ba
    >>> fit = ba.StockModel(ba.simulate_stock().stock).fit()
    >>> fit.summary()[["year", "ssb", "ssb_lower", "ssb_upper"]].shape
    (15, 4)
    """

    kind = "stock"
    definition: StockDefinition

    @cached_property
    def _values(self) -> dict[str, Floats]:
        return self.definition.quantities(self.posterior.variables)

    @property
    def _years(self) -> pd.Index:
        first, last = self.definition.stock.years
        return pd.Index(range(first, last + 1), name="year")

    def _with_limits(self, axes: int) -> dict[str, Floats]:
        columns: dict[str, Floats] = {}
        for name, draws in self._values.items():
            if draws.ndim == 1 + axes:
                lower, upper = percentile(draws)
                columns |= {
                    name: np.median(draws, axis=0),
                    f"{name}_lower": lower,
                    f"{name}_upper": upper,
                }
        return {name: values.ravel() for name, values in columns.items()}

    def summary(self) -> pd.DataFrame:
        """Return posterior medians by ``year``, each with its 95% ``_lower`` and ``_upper`` limit.

        They are of ``ssb``, the numbers in the ``old`` group, the ``recruits`` at the youngest age,
        and the mean fishing mortality ``mean_f``.
        """
        return pd.DataFrame(self._with_limits(1), self._years).reset_index()

    def at_age(self) -> pd.DataFrame:
        """Return ``numbers`` and ``fishing_mortality`` by year and age, as `summary` does."""
        ages = pd.Index(self.definition.stock.ages.labels, name="age")
        cells = pd.MultiIndex.from_product([self._years, ages])
        return pd.DataFrame(self._with_limits(2), cells).reset_index()

    def residuals(self) -> pd.DataFrame:
        """Return each survey index beside the fit, by ``fleet``, ``year`` and ``age``.

        ``residual`` is the log of ``observed`` over ``fitted``, and ``standardised`` is that over
        the index's sd. ``catchability`` is the posterior median.
        """
        definition, seen = self.definition, self.definition.indices
        z = self.posterior.variables
        residual = seen.log_index - np.median(definition.expected_log_index(z), axis=0)
        sampling = np.square(seen.rotation).T @ seen.variance
        sd = np.sqrt(sampling + self.hyperparameters.median().to_numpy()[seen.fleet] ** 2)
        columns = {
            "fleet": np.array(seen.names)[seen.fleet],
            "year": self._years[seen.year],
            "age": np.array(self.definition.stock.ages.labels)[seen.age],
            "observed": np.exp(seen.log_index),
            "fitted": np.exp(seen.log_index - residual),
            "catchability": np.exp(np.median(definition.log_catchability(z), axis=0)),
        }
        return pd.DataFrame({**columns, "residual": residual, "standardised": residual / sd})

    def model_checks(self) -> Iterator[Check]:
        """See `Fit.model_checks`: that the surveys fix the last year."""
        loose = self.posterior.variables["survivors_z"].std(axis=0) > MOST_OF_PRIOR
        ages = ", ".join(np.array(self.definition.stock.ages.labels[:-1])[loose])
        yield check(
            "survivors",
            not loose.any(),
            f"The surveys hardly fix the last year's numbers at age {ages}."
            if loose.any()
            else "The surveys fix the last year's numbers at every age.",
            "Those cohorts rest on the prior: add a series that covers them, or do not use them.",
        )

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        reporting, table = self.definition.reporting, self.summary()
        yield f"{self.method_name} fit of {reporting.title}: medians, and 95% limits of SSB"
        yield self.definition.settings
        names = {"old": f"age {reporting.old_age}+", "mean_f": "F {}-{}".format(*reporting.f_ages)}
        shown = ["year", "ssb", "ssb_lower", "ssb_upper", "old", "recruits", "mean_f"]
        yield table[shown].rename(columns=names)
        yield from self.verdict()
