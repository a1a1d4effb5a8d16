"""The stock's model as the user meets it."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from bayesalk._utils.arrays import Floats
from bayesalk._utils.display import Displayed
from bayesalk.assessment.definition import StockDefinition
from bayesalk.assessment.fit import StockFit
from bayesalk.assessment.observations import principal_axes
from bayesalk.assessment.quantities import Reporting
from bayesalk.assessment.retrospective import Retrospective
from bayesalk.assessment.stock import FEWEST_YEARS, MAX_MORTALITY, Stock
from bayesalk.errors import InputError, require_count, require_number, warn
from bayesalk.inference import laplace
from bayesalk.lgm import Model

if TYPE_CHECKING:
    import pymc as pm


class StockModel(Displayed, Model[StockFit]):
    """The catch-at-age model of Subbey et al. (2012, equations 1 to 12).

    It is for planning surveys, and does not replace an official assessment.

    Parameters
    ----------
    stock : Stock
    catch_sd : float or array, default 0.1
        The sd of the log catch: one value, one per age, or one per year and age. 0 gives a VPA.
    catch_covariance : array, optional
        In place of `catch_sd`, the covariance of the log catch between ages, as (age, age) or
        (year, age, age).
    natural_mortality : float, optional
        Per year, in place of the stock's file.
    estimate_mortality : bool, default False
        Estimate a factor on natural mortality, whose prior is lognormal with a log sd of 0.5.
    plus_sd : float, default 0.3
        How far the plus group's fishing may differ from that of the age below, each year: the sd
        of the log odds of escaping the catch. With 0, their fishing mortalities are equal.
    old_age : int, optional
        The first age of the old group that is reported. By default the plus group.
    f_ages : (int, int), optional
        The ages of the mean fishing mortality. By default, all but the first and the last two.

    Attributes
    ----------
    stock : Stock
    notes : tuple of str
        The survey values that are not used.

    References
    ----------
    Subbey, S., Aanes, S. and Vølstad, J. H. (2012). Evaluating how precision in estimates of
    abundance indices by age from a fisheries-independent trawl survey affects the assessment of
    Northeast Arctic cod. ICES CM 2012/F.

    Pope, J. G. (1972). An investigation of the accuracy of virtual population analysis using cohort
    analysis. ICNAF Research Bulletin 9, 65-74.

    Examples
    --------
    >>> import bayesalk as ba
    >>> simulation = ba.simulate_stock()
    >>> table = ba.StockModel(simulation.stock).fit().summary()
    >>> len(table) == len(simulation.ssb)
    True
    """

    fit_class = StockFit

    def __init__(
        self,
        stock: Stock,
        *,
        catch_sd: ArrayLike | None = None,
        catch_covariance: ArrayLike | None = None,
        natural_mortality: float | None = None,
        estimate_mortality: bool = False,
        plus_sd: float = 0.3,
        old_age: int | None = None,
        f_ages: tuple[int, int] | None = None,
    ) -> None:
        _require_stock(stock)
        require_number("plus_sd", plus_sd)
        if natural_mortality is not None:
            require_number("natural_mortality", natural_mortality)
            if natural_mortality > MAX_MORTALITY:
                raise InputError(f"natural_mortality is {natural_mortality}. Give a rate per year.")
        self.stock, self._reporting = stock, Reporting.of(stock, old_age, f_ages)
        self._catch_root = _catch_root(catch_sd, catch_covariance, stock.table("cn").shape)
        self._settings = natural_mortality, estimate_mortality, plus_sd
        self._mortality()  # A missing file is reported now, and not at the first fit.
        if stock.fleets and self.definition.indices.zeros:
            warn(
                " ".join(note for note in self.notes if "of 0" in note) + " That biases it upward."
            )

    def _mortality(self) -> Floats:
        if (given := self._settings[0]) is None:
            return self.stock.table("nm").to_numpy()
        return np.full(self.stock.table("cn").shape, float(given))

    @cached_property
    def definition(self) -> StockDefinition:
        """The equations. Built late, as `assessment_effort` takes a stock with no fleets."""
        data = self.stock.table("cn").to_numpy(), self._mortality(), self._catch_root
        return StockDefinition(*data, *self._settings[1:], self._reporting)

    @property
    def notes(self) -> tuple[str, ...]:
        """See the class's attributes."""
        return tuple(self.definition.indices.notes)

    def for_stock(self, stock: Stock, catch_error: bool = True) -> "StockModel":
        """Return a model with the same settings for other data, such as other fleets or years."""
        self._require_unedited()
        _require_stock(stock)
        if stock.ages != self.stock.ages:
            raise InputError(f"{stock.name}: has other ages than the model. Make a new StockModel.")
        root = self._catch_root if catch_error else None
        if root is not None:
            years = np.arange(stock.years[0], stock.years[1] + 1) - self.stock.years[0]
            known = years.clip(0, len(root) - 1)
            if (known != years).any() and (root != root[0]).any():
                raise InputError(
                    f"{stock.name}: the error of the catch was given by year, and not for all of "
                    f"{stock.years[0]} to {stock.years[1]}. Make a new StockModel."
                )
            root = root[known]
        model = copy(self)
        model.stock, model._reporting = stock, replace(self._reporting, stock=stock)
        model._catch_root, model._graph = root, None
        vars(model).pop("definition", None)
        return model

    def _require_unedited(self) -> None:
        if self.is_edited:
            raise InputError(
                "Refits cannot follow an edit of the PyMC model. Use a StockModel without it."
            )

    def to_pymc(self) -> "pm.Model":
        """Build `pymc_model` anew and return it. `fit` follows what is then added to it."""
        if self.is_edited:
            warn(f"{self.stock.name}: to_pymc builds a new graph, so fit drops the earlier edit.")
        return self.rebuild_graph()

    def fit(  # type: ignore[override]
        self,
        method: str = "laplace",
        *,
        seed: int = 0,
        draws: int = 1000,
        chains: int = 4,
        tune: int = 500,
        target_accept: float = 0.9,
        sampler: str | None = None,
        progress: bool = True,
    ) -> StockFit:
        """Fit the model. A warning names each check that the fit fails.

        Parameters
        ----------
        method : {"laplace", "nuts"}, default "laplace"
        seed, draws, chains, tune, target_accept, sampler, progress
            As for `ALKModel.fit`.

        Returns
        -------
        StockFit
        """
        return super().fit(
            method,
            seed=seed,
            draws=draws,
            chains=chains,
            tune=tune,
            target_accept=target_accept,
            sampler=sampler,
            progress=progress,
        )

    def mode(self) -> laplace.Approximation:
        """Return the Laplace approximation at the posterior mode."""
        self._require_unedited()
        with threadpool_limits(1):
            return laplace.approximate(self.definition.target())

    def retrospective(self, peels: int = 5) -> Retrospective:
        """Refit without the last 1, 2 and up to `peels` years, each time to the posterior mode.

        Returns
        -------
        Retrospective
            With the ``runs``, and Mohn's ``rho``.
        """
        require_count("peels", peels, 1)
        first, last = self.stock.years
        if last - peels - first + 1 < FEWEST_YEARS:
            raise InputError(
                f"peels is {peels}, which leaves under {FEWEST_YEARS} years. Give fewer."
            )
        runs, failed = [], []
        for peel in range(peels + 1):
            model = self.for_stock(self.stock.between(first, last - peel))
            approximation, definition = model.mode(), model.definition
            values = definition.quantities(definition.split(approximation.centre.mode))
            by_year = {name: each for name, each in values.items() if each.ndim == 1}
            runs.append(
                pd.DataFrame({"peel": peel, "year": range(first, last - peel + 1), **by_year})
            )
            if not approximation.converged:
                failed.append(peel)
                warn(f"{self.stock.name}: the retrospective run to {last - peel} did not converge.")
        return Retrospective(pd.concat(runs, ignore_index=True), tuple(failed))

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        yield f"Catch-at-age model of {self._reporting.title}"
        yield self.definition.settings
        yield from self.notes
        yield from self.fit_notes()


def _require_stock(stock: Stock) -> None:
    if not isinstance(stock, Stock):
        raise InputError(f"Got a {type(stock).__name__}. Give a stock, from read_stock.")
    if not stock.table("cn").to_numpy()[:, -2:].any():
        raise InputError(f"{stock.name}: the last two ages have no catch. Lower the plus group.")


def _catch_root(
    sd: ArrayLike | None, covariance: ArrayLike | None, shape: tuple[int, ...]
) -> Floats | None:
    if sd is not None and covariance is not None:
        raise InputError("Give either catch_sd or catch_covariance, not both.")
    name, full = (
        ("catch_sd", shape) if covariance is None else ("catch_covariance", (*shape, shape[1]))
    )
    try:
        given = np.asarray((0.1 if sd is None else sd) if covariance is None else covariance, float)
        values = np.broadcast_to(given, full)
    except (TypeError, ValueError):
        raise InputError(f"{name} does not fit {shape[0]} years and {shape[1]} ages.") from None
    if covariance is None:
        if not ((values >= 0) & (values <= 2)).all():
            raise InputError(f"catch_sd is {sd!r}. Give the sd of the log catch, from 0 to 2.")
        root = values[..., None] * np.eye(shape[1])
    else:
        if given.ndim < 2:
            raise InputError("catch_covariance must be a matrix. For sds, use catch_sd.")
        variances, vectors = principal_axes(values, name)
        root = vectors * np.sqrt(variances)[:, None]
    return root if root.any() else None
