"""A fitted stock."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk._utils.display import Displayed
from bayesalk.assessment.definition import MORTALITY_LOG_SD, Definition
from bayesalk.assessment.quantities import Reporting
from bayesalk.index.intervals import percentile
from bayesalk.inference.findings import Checks, Run, finding, of_laplace, of_nuts

if TYPE_CHECKING:
    import xarray as xr

MOST_OF_PRIOR = 0.5


@dataclass(frozen=True, eq=False, repr=False)
class StockFit(Displayed):
    """Posterior draws of a stock. Get one from `StockModel.fit`.

    Numbers are in the unit of the catch, at the start of the year. Spawning stock biomass is in
    that unit times the weights': tonnes, for thousands of fish and kg. Mortalities are per year.

    Attributes
    ----------
    run : Run
        How the fit was made: its ``method``, ``seed`` and ``seconds``.
    """

    _definition: Definition
    _reporting: Reporting
    run: Run
    _hyper: Floats
    _latent: Floats
    _statistics: dict[str, Floats]

    @cached_property
    def _values(self) -> dict[str, Floats]:
        return self._reporting.values(self._definition, self._latent)

    @property
    def _years(self) -> pd.Index:
        first, last = self._reporting.stock.years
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
        ages = pd.Index(self._reporting.stock.ages.labels, name="age")
        cells = pd.MultiIndex.from_product([self._years, ages])
        return pd.DataFrame(self._with_limits(2), cells).reset_index()

    def residuals(self) -> pd.DataFrame:
        """Return each survey index beside the fit, by ``fleet``, ``year`` and ``age``.

        ``residual`` is the log of ``observed`` over ``fitted``, and ``standardised`` is that over
        the index's sd. ``catchability`` is the posterior median.
        """
        definition, seen = self._definition, self._definition.observed
        z = definition.split(self._latent)
        residual = seen.log_index - np.median(definition.expected_log_index(z), axis=0)
        sampling = np.square(seen.rotation).T @ seen.variance
        sd = np.sqrt(sampling + np.exp(2 * np.median(self._hyper, axis=0))[seen.fleet])
        columns = {
            "fleet": np.array(seen.names)[seen.fleet],
            "year": self._years[seen.year],
            "age": np.array(self._reporting.stock.ages.labels)[seen.age],
            "observed": np.exp(seen.log_index),
            "fitted": np.exp(seen.log_index - residual),
            "catchability": np.exp(np.median(definition.log_catchability(z), axis=0)),
        }
        return pd.DataFrame({**columns, "residual": residual, "standardised": residual / sd})

    def _dataset(self, variables: dict[str, tuple[tuple[str, ...], Floats]]) -> "xr.Dataset":
        import xarray as xr

        chains = self.run.chains
        coords = {
            "chain": np.arange(chains),
            "draw": np.arange(len(self._latent) // chains),
            "year": self._years.to_numpy(),
            "age": self._reporting.stock.ages.labels,
            "fleet": self._definition.observed.names,
        }
        dataset = xr.Dataset(
            {
                name: (("chain", "draw", *dims), values.reshape(chains, -1, *values.shape[1:]))
                for name, (dims, values) in variables.items()
            }
        )
        return dataset.assign_coords({dim: coords[str(dim)] for dim in dataset.dims})

    @cached_property
    def _posterior(self) -> "xr.Dataset":
        variables: dict[str, tuple[tuple[str, ...], Floats]] = {
            name: (("year", "age")[: draws.ndim - 1], draws) for name, draws in self._values.items()
        }
        variables["survey_sd"] = ("fleet",), np.exp(self._hyper)
        if self._definition.estimates_mortality:
            z = self._definition.split(self._latent)["mortality_z"][:, 0]
            variables["mortality_factor"] = (), np.exp(MORTALITY_LOG_SD * z)
        return self._dataset(variables)

    @cached_property
    def idata(self) -> Any:
        """The ArviZ container, with every reported quantity and each fleet's ``survey_sd``."""
        from bayesalk.inference.container import arviz_container

        groups = {"posterior": self._posterior}
        if self._statistics:
            groups["sample_stats"] = self._dataset(
                {n: ((), v) for n, v in self._statistics.items()}
            )
        return arviz_container(groups)

    @cached_property
    def _checks(self) -> Checks:
        if self.run.method == "laplace":
            method = of_laplace(self.run)
        else:
            method = of_nuts(self._posterior, self._statistics["diverging"])
        loose = self._definition.split(self._latent)["survivors_z"].std(axis=0) > MOST_OF_PRIOR
        ages = ", ".join(np.array(self._reporting.stock.ages.labels[:-1])[loose])
        survivors = finding(
            "survivors",
            not loose.any(),
            f"The surveys hardly fix the last year's numbers at age {ages}."
            if loose.any()
            else "The surveys fix the last year's numbers at every age.",
            "Those cohorts rest on the prior: add a series that covers them, or do not use them.",
        )
        return Checks((*method, survivors))

    def check(self) -> Checks:
        """Check the method's convergence, and that the surveys fix the last year."""
        return self._checks

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        reporting, table = self._reporting, self.summary()
        method = "Laplace" if self.run.method == "laplace" else "NUTS"
        yield f"{method} fit of {reporting.title}: medians, and 95% limits of SSB"
        yield self._definition.settings
        names = {"old": f"age {reporting.old_age}+", "mean_f": "F {}-{}".format(*reporting.f_ages)}
        shown = ["year", "ssb", "ssb_lower", "ssb_upper", "old", "recruits", "mean_f"]
        yield table[shown].rename(columns=names)
        yield from (f"Failed: {failed.message}" for failed in self.check().failed)
