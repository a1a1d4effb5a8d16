"""The model-based index: the posterior of a weighted sum over a grid, with the key's error."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk._utils.display import Displayed, failures
from bayesalk._utils.output import figure
from bayesalk.catch.catchability import doubts, unknown_factors
from bayesalk.catch.consistency import Indexed, consistency
from bayesalk.catch.grid import Grid
from bayesalk.catch.hauls import Hauls
from bayesalk.catch.means import passed_to_hauls
from bayesalk.catch.prediction import Drawn, fitted_catch
from bayesalk.catch.widening import SKEWED, is_skewed, variance_factors, widened
from bayesalk.errors import InputError, require_choice, warn
from bayesalk.index.intervals import ratio
from bayesalk.keys.base import FLATTERS_CONSISTENCY
from bayesalk.spatial.box import Box

if TYPE_CHECKING:
    import xarray as xr

LEAST_KEY_FACTOR = 0.01


def key_factors(hauls: Hauls, grid: Grid, box: Box) -> Floats:
    """Return factors of mean 1 for the key's error, as (replicate, year, area, response).

    An index moves in proportion to the catch at age of the hauls that inform it. So each cell
    passes its weight to the year's nearest hauls, and the factor is a ratio of their totals.
    """
    table, errors = hauls.table, hauls.key_errors
    factors = np.ones((max(len(errors), 1), len(hauls.years), len(grid.areas), errors.shape[2]))
    cells = box.km(grid.cells)
    for number, year in enumerate(hauls.years if len(errors) else ()):
        own = table[table["year"] == year]
        weight = passed_to_hauls(cells, grid.weights, box.km(own))
        total = weight @ own[hauls.responses].to_numpy()
        factors[:, number] += weight @ errors[:, own.index] / np.where(total > 0, total, np.inf)
    factors = np.maximum(factors, LEAST_KEY_FACTOR)
    return np.asarray(factors / factors.mean(axis=0))


def residual_correlation(residuals: Floats, year: pd.Series) -> Floats:
    """Average over the years the correlation between the responses' weighted residuals."""
    products = np.array(
        [residuals[at].T @ residuals[at] for at in year.groupby(year).indices.values()]
    )
    norms = np.sqrt(np.diagonal(products, 0, 1, 2))
    mean = ratio(products, norms[:, :, None] * norms[:, None]).mean(axis=0)
    np.fill_diagonal(mean, 1)
    return mean


def model_index(
    hauls: Hauls,
    grid: Grid,
    sums: Floats,
    drawn: Sequence[Sequence[Drawn]],
    robust: bool,
    title: str,
    notes: Sequence[str],
    failed: Sequence[str],
) -> "CatchIndex":
    """Make an index of posterior `sums` over a grid, given as (draw, year, area, response).

    `drawn` has the parts of each response. `title`, `notes` and `failed` are those of the fit.
    """
    skewed = [*_skewed(hauls, sums[:, :, 0])]
    for message in skewed:
        warn(message)
    table, factors = hauls.table, np.ones(sums.shape[1:])
    for number, own in enumerate(drawn if robust else ()):
        factors[..., number] = variance_factors(own, sums[..., number], hauls.years)
    fitted = np.column_stack([fitted_catch(own) for own in drawn])
    residuals = (table[hauls.responses] - fitted).mul(table["design_weight"], axis=0)
    found = doubts(drawn[0][0].part.layout, hauls.responses, hauls.is_per_effort)
    unknown = unknown_factors([*found], table["year"], len(sums))[..., None, None]
    unit = f" in {hauls.origin.unit}" if hauls.origin and grid.is_mean else ""
    return CatchIndex(
        hauls,
        grid,
        sums.mean(axis=0),
        widened(sums, factors) * unknown,
        factors,
        key_factors(hauls, grid, Box.around(table)),
        residual_correlation(residuals.to_numpy(), table["year"]),
        f"Model-based index of {hauls.title}{unit}: {grid.description}\n"
        f"{title}{f', {hauls.origin.key} key' if hauls.origin else ''}, "
        f"posterior mean and {'robust ' * robust}95% interval",
        (*skewed, *notes),
        hauls.failed_checks | ({"the catch model": failed} if failed else {}),
    )


def _skewed(hauls: Hauls, sums: Floats) -> Iterator[str]:
    """Yield a sentence for each response whose mean is far above its median in some year."""
    is_caught = hauls.table.groupby("year")[hauls.responses].sum().to_numpy() > 0
    in_doubt = is_caught & is_skewed(sums)
    for name, own in zip(hauls.responses, in_doubt.T, strict=True):
        if own.any():
            years = ", ".join(map(str, np.array(hauls.years)[own]))
            yield (
                f"The index of {name} in {years} is poorly determined: its posterior mean is "
                f"over {SKEWED} times its median. Use its interval, and check that the grid "
                "stays where there are hauls."
            )


@dataclass(frozen=True, eq=False, repr=False)
class CatchIndex(Displayed):
    """A model-based index by year. Get one from `CatchFit.index`.

    Tables have an ``age`` where the model was given surveys, and otherwise a ``response``.

    Attributes
    ----------
    method : str
        What the numbers are and how they were made.
    notes : tuple of str
        What a reader of the numbers should know.
    failed_checks : dict
        The checks that the catch model has failed, and by survey those that its key has.

    References
    ----------
    Berg, C. W., Nielsen, A. and Kristensen, K. (2014). Evaluation of alternative age-based methods
    for estimating relative abundance from survey data in relation to assessment models. Fisheries
    Research 151, 91-99.

    White, H. (1982). Maximum likelihood estimation of misspecified models. Econometrica 50, 1-25.

    Examples
    --------
    >>> import bayesalk as ba
    >>> simulated = ba.simulate_series(years=4, hauls=100)
    >>> index = ba.CatchModel(simulated.hauls, response="age1").fit().index(simulated.grid)
    >>> best = index.summary().set_index("year")["index"].idxmax()
    >>> bool(best == simulated.truth["age1"].idxmax())  # it finds the strongest year class
    True
    """

    hauls: Hauls
    grid: Grid
    _index: Floats
    _fixed_key: Floats
    _widening: Floats
    _key_factors: Floats
    _correlation: Floats
    method: str
    notes: tuple[str, ...]
    failed_checks: Mapping[str, Sequence[str]]

    @property
    def areas(self) -> list[str]:
        """``"all"``, and then the regions, or else the strata of the design."""
        return self.grid.areas

    @cached_property
    def _draws(self) -> Floats:
        paired = np.arange(len(self._fixed_key)) % len(self._key_factors)
        return self._fixed_key * self._key_factors[paired]

    @property
    def draws(self) -> "xr.DataArray":
        """The posterior draws, with the key's error, by ``draw``, ``year``, ``area`` and age.

        Use them to compare years. Ages are fitted apart, so to compare those use `covariance`.
        """
        import xarray as xr

        hauls = self.hauls
        last = {"age": [*hauls.origin.ages.values()]} if hauls.origin else {}
        coords = {"year": hauls.years, "area": self.areas} | (last or {"response": hauls.responses})
        return xr.DataArray(self._draws.copy(), coords, ("draw", *coords), name="index")

    def _named(self, table: pd.DataFrame, by_area: bool = False) -> pd.DataFrame:
        """Give a table by year, area and response the columns that tell what it is of."""
        origin, table = self.hauls.origin, self.hauls.labelled(table)
        if origin is None:
            return table if by_area else table.drop(columns="area")
        table.insert(0, "species", origin.species)
        table.insert(2, "quarter", origin.quarter)
        if origin.sex:
            table.insert(3, "sex", origin.sex)
        return table

    def _table(self, columns: Mapping[str, Floats], by_area: bool | None) -> pd.DataFrame:
        """Lay out values by (year, area, response). None for `by_area` gives the total alone."""
        by_region = self.grid.has_regions and by_area is not None
        at = slice(1, None) if by_region else slice(None if by_area else 1)
        axes = {"year": self.hauls.years, "area": self.areas[at], "response": self.hauls.responses}
        rows = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
        values = {name: each[:, at].ravel() for name, each in columns.items()}
        table = pd.DataFrame(values, rows).reset_index()
        if by_region:
            table.insert(1, "region", table["area"])
            table["area"] = "all"
        return self._named(table, bool(by_area) and not by_region)

    @cached_property
    def _estimates(self) -> dict[str, Floats]:
        lower, upper = np.quantile(self._draws, [0.025, 0.975], axis=0)
        mean, variance = self._index, self._fixed_key.var(axis=0, ddof=1)
        # The variance of a product of independent factors, free of the noise of pairing them.
        se = np.sqrt(variance + self._key_factors.var(axis=0) * (mean**2 + variance))
        return {"index": mean, "se": se, "lower": lower, "upper": upper}

    def summary(self, by_area: bool = False) -> pd.DataFrame:
        """Return the posterior mean of the index, with its sd and central 95% interval.

        Parameters
        ----------
        by_area : bool, default False
            Add rows for each stratum of the default grid.

        Returns
        -------
        DataFrame
            For surveys, the columns of `IndexResult.summary`. For a table of hauls, ``year``,
            ``response``, ``index``, ``se``, ``lower`` and ``upper``. With regions, it has the rows
            of each ``region``.
        """
        return self._table(self._estimates, bool(by_area))

    def whole(self) -> pd.DataFrame:
        """Return `summary` for the whole grid, whatever regions were asked for."""
        return self._table(self._estimates, None)

    def design_based(self) -> pd.DataFrame:
        """Return the design-based index of the same catches, laid out as `summary` is.

        For surveys it has the pooled interval, which is computed here without a bootstrap. For a
        table of hauls it is the mean over the fished substrata, and has no interval.
        """
        table = self.hauls.design_based.copy()
        table.insert(1, "area", "all")
        return self._named(table)

    def precision(self, by_area: bool = False) -> pd.DataFrame:
        """Return the relative standard error, and how much of it the key adds.

        Returns
        -------
        DataFrame
            ``rse``, ``rse_fixed_key`` with the key taken as known, and ``key_share``, which is the
            key's share of the variance of the log index. Both errors include the ``widening``, the
            factor by which the robust interval exceeds the posterior's on the log scale.
        """
        mean, of_key = self._index, np.log(self._key_factors).var(axis=0)
        columns = {
            "rse": self._estimates["se"] / mean,
            "rse_fixed_key": self._fixed_key.std(axis=0, ddof=1) / mean,
            "key_share": ratio(of_key, of_key + np.log(self._fixed_key).var(axis=0)),
            "widening": np.sqrt(self._widening),
        }
        return self._table(columns, by_area)

    @property
    def key_note(self) -> str:
        """A sentence that says how much the key's error adds."""
        if not self.hauls.origin:
            return "The catches are taken as known, so the intervals hold no error of a key."
        share = self.precision().groupby("age", sort=False)["key_share"].mean()
        listed = ", ".join(f"{value:.0%} at age {age}" for age, value in share.items())
        return f"The key's share of the variance averages {listed}."

    def covariance(self, log: bool = False, area: str | None = None) -> pd.DataFrame:
        """Return each year's covariance between ages, laid out as `IndexSeries.covariance` is.

        The ages share their hauls, so the model's errors at two ages get the correlation of their
        residuals. The key's errors bring their own. With `log`, the covariance is divided by the
        two indices, which makes it that of the log index by the delta method. `area` is one of
        `areas`. By default the table is for the whole grid, or for each of its regions.
        """
        if area is None and self.grid.has_regions:
            tables = [self.covariance(log, name).assign(region=name) for name in self.areas[1:]]
            return pd.concat(tables, ignore_index=True)
        area = "all" if area is None else area
        require_choice("area", str(area), self.areas)
        at = self.areas.index(str(area))
        fixed, factors = self._fixed_key[:, :, at], self._key_factors[:, :, at] - 1
        index, se = self._index[:, at], self._estimates["se"][:, at]

        def outer(values: Floats) -> Floats:
            return values[..., None] * values[..., None, :]

        both = self._correlation * outer(fixed.std(axis=0) / index) + outer(factors).mean(axis=0)
        scale = se / np.sqrt(np.diagonal(both, 0, 1, 2)) / (index if log else 1)
        rows, name = self.whole(), "age" if self.hauls.origin else "response"
        rows = rows.loc[:, :name].drop(columns="area", errors="ignore")
        pairs = rows.merge(rows[name].drop_duplicates().rename(f"other_{name}"), how="cross")
        return pairs.assign(covariance=(both * outer(scale)).ravel())

    def region_covariance(self) -> pd.DataFrame:
        """Return the covariance between each ``region`` and ``other_region``, by year and age."""
        if not self.grid.has_regions:
            raise InputError("This index has no regions. Make it with regions=.")
        errors = (self._draws - self._draws.mean(axis=0))[:, :, 1:]
        # The draws give the correlations, and the standard errors are those of the summary.
        errors *= ratio(self._estimates["se"][:, 1:], errors.std(axis=0, ddof=1))
        values = np.einsum("dyar,dybr->yarb", errors, errors) / (len(errors) - 1)
        others = pd.Series(self.areas[1:], name="other_region")
        return self._table({}, False).merge(others, how="cross").assign(covariance=values.ravel())

    def _mean(self, name: str, area: str | None) -> pd.DataFrame:
        if area is None and self.grid.has_regions:
            tables = {region: self._mean(name, region) for region in self.areas[1:]}
            table = pd.concat(tables, names=["region"]).reset_index("region")
            table.insert(3, "region", table.pop("region"))
            return table.reset_index(drop=True)
        area = "all" if area is None else area
        require_choice("area", str(area), self.areas)
        samples, origin = self.hauls.samples, self.hauls.origin
        if samples is None or origin is None:
            raise InputError(
                "A mean at age needs the surveys' fish, which a table of hauls and a saved fit do "
                "not hold. Give CatchModel the surveys, or use index_series."
            )
        table = samples.mean(name, self.grid.cells, self.grid.weights[self.areas.index(str(area))])
        return table[table["age"].isin(origin.ages.values())].reset_index(drop=True)

    def mean_length(self, area: str | None = None) -> pd.DataFrame:
        """Return the mean length in cm by year and age, laid out as `IndexSeries.mean_length` is.

        Each cell of the grid passes its weight to the year's four nearest hauls, whose fish then
        count by their catch. The interval carries the hauls and the key. `area` is as for
        `covariance`.
        """
        return self._mean("length", area)

    def mean_weight(self, area: str | None = None) -> pd.DataFrame:
        """Return the mean weight in kg, as `mean_length`, with `WeightModel`'s error too."""
        return self._mean("weight", area)

    def maturity(self, area: str | None = None) -> pd.DataFrame:
        """Return the share mature, as `mean_length`, with `MaturityModel`'s error too."""
        return self._mean("maturity", area)

    def consistency(self, other: Indexed | None = None) -> pd.DataFrame:
        """Return how well the log index tracks year classes, or agrees with another survey.

        Parameters
        ----------
        other : CatchIndex or IndexSeries, optional
            Without it, each age is set against the next age a year later (internal consistency).
            With it, each age is set against the other's in the same year (external consistency).

        Returns
        -------
        DataFrame
            By ``age`` and ``estimator``: the number of ``years``, the ``correlation``, and the
            ``variance`` of the difference. Internal consistency leaves the plus group out. A
            key with a cohort effect flatters it, and a warning then says so. The same goes for
            two surveys that share such a key.
        """
        if _has_cohort_key(self) and (other is None or _has_cohort_key(other)):
            warn(FLATTERS_CONSISTENCY)
        theirs = (
            None
            if other is None
            else other.whole()
            if isinstance(other, CatchIndex)
            else other.summary()
        )
        by_design = other.design_based() if isinstance(other, CatchIndex) else theirs
        tables = {
            "model": consistency(self.whole(), theirs),
            "design": consistency(self.design_based(), by_design),
        }
        both = pd.concat(tables, names=["estimator"]).reset_index(level=0).sort_index(kind="stable")
        return both[["age", "estimator", "years", "correlation", "variance"]].reset_index(drop=True)

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        yield from self.method.splitlines()
        yield from failures(self.failed_checks)
        table, name = (
            self.summary(),
            "age" if self.hauls.origin else "response",
        )
        rows = []
        for labels, own in table.groupby(["year", *["region"] * self.grid.has_regions], sort=False):
            first, own = dict(zip(("year", "region"), labels, strict=False)), own.set_index(name)
            lower, upper = (own[k].map(lambda x: figure(x, digits=3)) for k in ("lower", "upper"))
            rows.append({**first, **own["index"].map(figure)})
            rows.append({**dict.fromkeys(first, ""), **("(" + lower + ", " + upper + ")")})
        yield pd.DataFrame(rows)
        yield from [self.key_note] * bool(self.hauls.origin)
        yield from self.notes


def _has_cohort_key(result: Indexed) -> bool:
    """Return whether the notes of an index, or of a series' records, name a cohort effect."""
    parts = getattr(result, "records", [result])
    return any(
        FLATTERS_CONSISTENCY in note for each in parts for note in getattr(each, "notes", ())
    )
