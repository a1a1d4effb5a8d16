"""The model-based index: the posterior of a weighted sum over a grid, with the key's error."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayesalk._utils.arrays import Bools, Floats
from bayesalk._utils.notes import Note
from bayesalk._utils.progress import tracked
from bayesalk.catch.catchability import doubts, unknown_factors
from bayesalk.catch.coupling import coupled, residual_correlation
from bayesalk.catch.grid import Grid
from bayesalk.catch.hauls import Hauls, per_effort
from bayesalk.catch.key_error import key_factors
from bayesalk.catch.linearised import linearised
from bayesalk.catch.notes import statement
from bayesalk.catch.prediction import Drawn, fitted_catch
from bayesalk.catch.widening import SKEWED, variance_factors, widened, without_chance
from bayesalk.compat import keeps
from bayesalk.compat.index import ReleasedCatchIndex, labelled
from bayesalk.data.survey import period
from bayesalk.errors import InputError, listed, require_choice, warn
from bayesalk.index.base import Index
from bayesalk.index.estimates import SUMMARY, Estimates, correlation_of, log_errors
from bayesalk.index.intervals import percentile, ratio
from bayesalk.index.pooled import pooled_interval
from bayesalk.index.weights import HaulWeights
from bayesalk.spatial.box import Box

WIDE = 0.5
"""Above this sd of the log draws, a few of them decide the sd of the draws themselves."""
UNDERSTATED = 1.25
"""A note names a standard error that a robust one would exceed by this factor."""


def model_index(
    hauls: Hauls,
    grid: Grid,
    sums: Floats,
    drawn: Sequence[Sequence[Drawn]],
    modes: Sequence[Sequence[Drawn]],
    robust: bool | None,
    title: str,
    notes: Sequence[str],
    failed: Sequence[str],
) -> "CatchIndex":
    """Make an index of posterior `sums` over a grid, given as (draw, year, area, response).

    `drawn` has the parts of each response, and `modes` are as for `key_factors`. `title`, `notes`
    and `failed` are those of the fit.
    """
    for year, area in np.argwhere(~sums.any(axis=(0, 3))) if grid.has_regions else ():
        raise InputError(
            f"The grid gives region {grid.areas[area]} no area in {grid.years[year]}. Give it "
            "cells in every year, or join it to another region."
        )
    layout = drawn[0][0].part.layout
    found = [*doubts(layout, hauls.responses, hauls.is_per_effort, grid.levels)]
    fitted = np.column_stack([fitted_catch(own) for own in drawn])
    residuals = per_effort(
        hauls.table.assign(**(hauls.table[hauls.responses] - fitted)), hauls.responses
    )
    is_large, hauls = hauls.is_large, hauls.behind(layout, grid.levels)
    skewed = [*_skewed(hauls, grid, sums)]
    for note in skewed:
        warn(note)
    table, factors, steadied = hauls.table, *np.ones((2, *sums.shape[1:]))
    mc_error = log_errors(np.log(sums))["mc_error"]
    is_raw, robust = robust is False, layout.is_widened if robust is None else robust
    for number, own in enumerate(() if is_raw else tracked(drawn, "Standard errors", is_large)):
        linear = linearised(own, grid, grid.years)
        factors[..., number] = variance_factors(own, linear, grid.years)
        steadied[..., number], mc_error[..., number] = without_chance(
            own, linear, sums[..., number]
        )
    if not robust:
        notes, factors = (*_understated(hauls.responses, factors), *notes), np.ones(factors.shape)
    residuals = residuals.loc[table.index].mul(table["design_weight"], axis=0)
    unknown = unknown_factors(found, table["year"], grid.years, len(sums))[..., None, None]
    unit = f" in {hauls.origin.unit}" if hauls.origin and grid.is_mean else ""
    by_fit = {**hauls.failed_checks, "the catch model": failed}
    return CatchIndex(
        hauls,
        grid,
        point_estimate(sums),
        widened(sums, factors * steadied) * unknown,
        factors,
        mc_error,
        key_factors(hauls, grid, modes),
        residual_correlation(residuals.to_numpy(), table["year"]),
        f"Model-based index of {hauls.title}{unit}: {grid.description}\n"
        f"{title}{f', {hauls.origin.key} key' if hauls.origin else ''}, "
        f"posterior mean and {'robust ' * robust}95% interval",
        (*skewed, *_interpolations(hauls, grid), *map(Note, notes)),
        {of: tuple(own) for of, own in by_fit.items() if own},
        model="\n".join(statement(layout)),
    )


def _understated(responses: Sequence[str], factors: Floats) -> Iterator[str]:
    """Name the responses whose errors the sandwich's `factors` would raise by much."""
    ratios = dict(zip(responses, np.sqrt(np.median(factors[:, 0], axis=0)), strict=True))
    if large := [f"{own:.1f} for {name}" for name, own in ratios.items() if own > UNDERSTATED]:
        yield (
            "The catches that decide the index vary more than the family allows, so the standard "
            f"errors may be too small, by a factor of {listed(large)}. Give robust=True, or "
            "--robust, to widen them, or try a family with a heavier tail."
        )


def point_estimate(sums: Floats) -> Floats:
    """Return the mean of draws, but at most their upper quartile.

    The mean of a lognormal passes that quartile at a log sd of 1.35, and from there on it rests on
    ever fewer draws, until it lies beyond the upper limit.
    """
    return np.asarray(np.minimum(sums.mean(axis=0), np.quantile(sums, 0.75, axis=0)))


def _is_caught(hauls: Hauls, grid: Grid) -> Bools:
    """Mark all but the responses that a year's hauls lack, as (year, response)."""
    return np.asarray(hauls.table.groupby("year")[hauls.responses].sum().reindex(grid.years) != 0)


def _is_interpolated(hauls: Hauls, grid: Grid) -> Bools:
    """Mark the years without a haul, or without one in a user's region, as (year, area)."""
    # In a year without the index's quarter or survey, the other hauls stand in with no weight.
    weight = hauls.table.groupby("year")["design_weight"].transform("sum")
    year = hauls.table["year"].where(weight > 0).to_numpy()
    inside = in_regions(hauls.table, grid) if grid.has_regions else {}
    fished = (year[inside[area]] if area in inside else year for area in grid.areas)
    return np.column_stack([~np.isin(grid.years, own) for own in fished])


def _interpolations(hauls: Hauls, grid: Grid) -> Iterator[Note]:
    is_interpolated = _is_interpolated(hauls, grid)
    is_interpolated[:, 1:] &= ~is_interpolated[:, :1]
    for area, own in zip(grid.areas, is_interpolated.T, strict=True):
        if len(years := np.array(grid.years)[own]):
            subject = "There are" if area == "all" else f"Region {area} has"
            yield Note(
                f"{subject} no hauls from {listed(years)}, so the index there is interpolated. It "
                "is no observation, and an export gives it as missing.",
                "coverage",
            )


def _skewed(hauls: Hauls, grid: Grid, sums: Floats) -> Iterator[Note]:
    """Name the years in which a response has a mean far above its median."""
    years = np.array(grid.years, str)
    usual = np.minimum(SKEWED * np.median(sums, axis=0), np.quantile(sums, 0.75, axis=0))
    is_skewed = _is_caught(hauls, grid)[:, None] & ~(sums.mean(axis=0) <= usual)
    for number, name in enumerate(hauls.responses):
        for at, area in enumerate(grid.areas if grid.has_regions else grid.areas[:1]):
            if len(own := years[is_skewed[:, at, number]]):
                yield Note(
                    f"The index of {name} in {', '.join(own)}{f' in region {area}' * bool(at)} is "
                    "poorly determined: its posterior mean is far above its median. Use its "
                    "interval, and check that the grid stays where there are hauls.",
                    "skewed",
                )


def in_regions(hauls: pd.DataFrame, grid: Grid) -> dict[str, Bools]:
    """Mark the hauls of each region. Where a column names the regions, the nearest cell decides."""
    if grid.regions:
        return dict(grid.regions.contain(hauls))
    box = Box.around(hauls)
    nearest = KDTree(box.km(grid.cells)).query(box.km(hauls))[1]
    return dict(zip(grid.areas[1:], grid.weights[1:, nearest] > 0, strict=True))


def _by_design(hauls: Hauls, grid: Grid) -> Iterator[pd.DataFrame]:
    """Yield the design-based index of each year and region that has hauls."""
    table, inside = hauls.table, [*in_regions(hauls.table, grid).values()]
    for year, rows in table.groupby("year"):
        at = table.index.get_indexer(rows.index)
        weight, cpue = rows["design_weight"].to_numpy(), rows[hauls.responses].to_numpy()
        (stratum, strata), (substratum, _) = map(
            pd.factorize, (rows["stratum"], rows["substratum"])
        )
        share, places = np.bincount(stratum, weight), rows[["lat", "lon"]].to_numpy()
        whole = HaulWeights(weight, stratum, substratum, [*strata], share, 1.0, places)
        for region, own in zip(grid.areas[1:], inside, strict=True):
            columns = dict.fromkeys(SUMMARY, np.full(len(hauls.responses), np.nan))
            if weight @ own[at]:
                design = whole.within(own[at])
                columns["index"] = design.weight @ cpue
                if hauls.origin and np.count_nonzero(design.weight) > 1:
                    of_key = (design.weight @ hauls.key_errors[:, rows.index]).std(axis=0)
                    limits = pooled_interval(design, cpue, np.ones(len(rows)), of_key, one_fish=0)
                    columns["se"] = np.sqrt(design.group_variances(cpue).sum(axis=0) + of_key**2)
                    columns["lower"] = limits[0][0]
                    columns["upper"] = np.where(columns["index"] > 0, limits[1][0], np.nan)
            yield pd.DataFrame(
                {"year": year, "region": region, "response": hauls.responses, **columns}
            )


@keeps(ReleasedCatchIndex)
@dataclass(frozen=True, eq=False, repr=False)
class CatchIndex(Index):
    """A model-based `Index` by year. Get one from `CatchFit.index`.

    The estimate is the posterior mean, but at most the upper quartile, and the interval is the
    central 95%. The ages share their hauls, so the model's errors at two ages get the correlation
    of their residuals. The key's errors bring their own, between years too. For a mean at age, each
    cell of the grid passes its weight to the year's four nearest hauls, whose fish then count by
    their catch.

    Attributes
    ----------
    method : str
        What the numbers are and how they were made.
    notes : tuple of str
        What a reader of the numbers should know.
    failed_checks : dict
        The checks that the catch model has failed, and by survey those that its key has.
    model : str
        Its formulas, family and mesh.

    References
    ----------
    Berg, C. W., Nielsen, A. and Kristensen, K. (2014). Evaluation of alternative age-based methods
    for estimating relative abundance from survey data in relation to assessment models. Fisheries
    Research 151, 91-99.

    Iman, R. L. and Conover, W. J. (1982). A distribution-free approach to inducing rank correlation
    among input variables. Communications in Statistics - Simulation and Computation 11, 311-334.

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
    _mc_error: Floats
    _key_factors: Floats
    _correlation: Floats
    method: str = ""
    notes: tuple[Note, ...] = ()
    failed_checks: dict[str, tuple[str, ...]] = field(default_factory=dict)
    model: str = ""

    @property
    def areas(self) -> list[str]:
        """``"all"``, and then the regions, or else the strata of the design."""
        return self.grid.areas

    def _with_key(self, draws: Floats) -> Floats:
        return draws * self._key_factors[np.arange(len(draws)) % len(self._key_factors)]

    def _columns(self) -> dict[str, Floats]:
        """Return the table's numbers, by (year, area, response)."""
        index, logs, of_key = self._index, np.log(self._fixed_key), np.log(self._key_factors)
        lower, upper = percentile(self._with_key(self._fixed_key), index)
        log_sd, key_variance = logs.std(axis=0, ddof=1), self._key_factors.var(axis=0)
        lognormal = np.minimum(index * np.sqrt(np.expm1(log_sd.clip(max=9) ** 2)), upper - lower)
        sd = np.where(log_sd < WIDE, self._fixed_key.std(axis=0, ddof=1), lognormal)
        # The variance of a product of independent factors, free of the noise of pairing them.
        se = np.sqrt(sd**2 + key_variance * (index**2 + sd**2))
        return {
            "index": index,
            "se": se,
            "lower": lower,
            "upper": upper,
            **log_errors(of_key, known=log_sd**2, noise=2 * self._mc_error * log_sd**2),
            "rse": se / index,
            "rse_fixed_key": sd / index,
            "key_share": ratio(of_key.var(axis=0), of_key.var(axis=0) + logs.var(axis=0)),
            "widening": np.sqrt(self._widening),
            "is_caught": np.broadcast_to(_is_caught(self.hauls, self.grid)[:, None], index.shape),
            "interpolated": np.broadcast_to(
                _is_interpolated(self.hauls, self.grid)[..., None], index.shape
            ),
        }

    def _with_labels(self, table: pd.DataFrame) -> pd.DataFrame:
        """Give a table by ``year`` and ``response`` the labels of every index."""
        origin, names = self.hauls.origin, pd.Series(self.hauls.responses, self.hauls.responses)
        is_aged = names.str.fullmatch(r"age\d+\+?").all()
        ages = origin.ages if origin else names.str.removeprefix("age" * int(is_aged))
        species, sex = (origin.species, origin.sex) if origin else ("", None)
        quarter = origin.quarter if origin else self.hauls.quarter_at(self.grid.levels)
        table = table.assign(species=species, quarter=quarter, age=table["response"].map(ages))
        return table.assign(area=table.get("area", "all"), **({"sex": sex} if sex else {}))

    @cached_property
    def _of_areas(self) -> Estimates:
        """The estimates of the whole grid, with its strata or regions as areas."""
        hauls, origin = self.hauls, self.hauls.origin
        axes = {"year": self.grid.years, "area": self.areas, "response": hauls.responses}
        rows = pd.MultiIndex.from_product([*axes.values()], names=[*axes])
        columns = {name: values.ravel() for name, values in self._columns().items()}
        table = self._with_labels(pd.DataFrame(columns, rows).reset_index())
        table["survey"] = [
            f"{origin.species} {period(y, origin.quarter)}" if origin else str(y)
            for y in table["year"]
        ]
        unit = origin.unit + " times the grid's weight" * (not self.grid.is_mean) if origin else ""
        table = table.assign(unit=unit, model=self.model, method=self.method)
        if origin and not origin.quarter and (quarter := hauls.table["quarter"]).notna().all():
            table["quarters"] = [(quarter.min(), quarter.max())] * len(table)
        draws = np.stack(
            [coupled(each, self._correlation) for each in np.moveaxis(self._fixed_key, 2, 0)], 2
        )
        failed = [
            Note(m, "failed check", title) for title, own in self.failed_checks.items() for m in own
        ]
        notes = (
            *failed,
            *[Note(_key_note(table[table["area"] == "all"]))] * bool(origin),
            *self.notes,
        )
        fixed_key, draws = (own.reshape(len(own), -1) for own in (draws, self._with_key(draws)))
        design = self._with_labels(hauls.design_based)
        correlation = partial(correlation_of, np.log(draws))
        return Estimates(
            table, draws, notes, self._mean, correlation, design, self.grid.is_mean, fixed_key
        )

    @cached_property
    def estimates(self) -> Estimates:  # type: ignore[override]
        """The numbers behind the `Index`."""
        own = self._of_areas
        if not self.grid.has_regions:
            return own
        table = own.table[own.table["area"] != "all"]
        design = self._with_labels(pd.concat(_by_design(self.hauls, self.grid), ignore_index=True))
        return replace(
            own, table=table.assign(region=table["area"], area="all"), design_based=design
        )

    def precision(self, by_area: bool = False) -> pd.DataFrame:
        """Return the relative standard error, and how much of it the key adds.

        Returns
        -------
        DataFrame
            ``rse``, ``rse_fixed_key`` with the key taken as known, and ``key_share``, which is the
            key's share of the variance of the log index. Both errors include the ``widening``, the
            factor by which the robust interval exceeds the posterior's on the log scale.
        """
        columns = ["rse", "rse_fixed_key", "key_share", "widening"]
        return labelled(self, self.estimates.columns(columns, by_area), by_area)

    @property
    def key_note(self) -> str:
        """A sentence that says how much the key's error adds."""
        if not self.hauls.origin:
            return "The catches are taken as known, so the intervals hold no error of a key."
        return _key_note(self._of_areas.rows())

    def _mean(self, name: str, area: str | None = None) -> pd.DataFrame:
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
        at, grid = self.areas.index(str(area)), self.grid
        table = samples.mean(
            name.removeprefix("mean_"), grid.cells, lambda year: grid.weights_in(year)[at]
        )
        return table[table["age"].isin(origin.ages.values())].reset_index(drop=True)


def _key_note(rows: pd.DataFrame) -> str:
    share = rows.groupby("age", sort=False)["key_share"].mean()
    listed = ", ".join(f"{value:.0%} at age {age}" for age, value in share.items())
    return f"The key's share of the variance averages {listed}."
