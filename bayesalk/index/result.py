"""The design-based index of one survey, and the tables that only it has."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk._utils.notes import Note
from bayesalk.compat import also_takes, keeps
from bayesalk.compat.index import ReleasedParts, ReleasedResult
from bayesalk.data.ages import Ages
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, require_choice
from bayesalk.index import coverage, efficiency, intervals
from bayesalk.index.base import Index, shares
from bayesalk.index.estimates import Estimates
from bayesalk.index.estimator import Subset
from bayesalk.index.intervals import ratio
from bayesalk.index.means import Mean
from bayesalk.index.pooled import pooled_interval
from bayesalk.index.quantity import unit_of
from bayesalk.index.weights import HaulWeights

if TYPE_CHECKING:
    import xarray as xr

PRECISION = ["rse", "df", "haul_variance", "key_variance", "interaction", "key_share", "borrowed"]


@keeps(ReleasedResult)
@also_takes(part="subset")
@dataclass(frozen=True, eq=False, repr=False)
class IndexResult(Index):
    """The index of abundance at age of one survey. Get one from `abundance_index`.

    It is an `Index`, by default in fish per unit of effort. Methods that take an `area`
    accept ``"all"`` or the name of a stratum.

    Attributes
    ----------
    survey : Survey
    ages : Ages
    key, bootstrap, interval : str
        How the index and its uncertainty were made.
    seed : int
    quantity : str
        ``"numbers"``, ``"biomass"`` or ``"ssb"``.
    subset : tuple
        The ``region`` and ``sex``, which are None unless this is one of `IndexParts`.
    notes, area_notes : tuple of str
        What a reader of the numbers should know, and further what a reader of the strata's should.
    failed_checks : tuple of str
        The checks that a fit behind the index has failed, which put it in doubt. They are among
        the `notes` too.
    model : str
        The name and the formula of a model key.

    References
    ----------
    Jourdain, N. O. A. S., Breivik, O., Fuglebakk, E., Aanes, S. and Vølstad, J. H. (2020).
    Evaluation of sampling strategies for age determination of cod (Gadus morhua) sampled at the
    North Sea International Bottom Trawl Survey. ICES Journal of Marine Science 77, 859-869.

    Fay, M. P. and Feuer, E. J. (1997). Confidence intervals for directly standardized rates: a
    method based on the gamma distribution. Statistics in Medicine 16, 791-801.

    Examples
    --------
    >>> import bayesalk as ba
    >>> survey = ba.simulate_survey(ba.Scenario(patchiness=0.3)).survey
    >>> result = ba.abundance_index(survey, key="area", replicates=200)
    >>> result.unit
    'fish per hour'
    >>> result.summary()[["age", "index", "se", "lower", "upper"]].shape
    (6, 5)
    >>> result.covariance(log=True).shape  # between the six ages
    (6, 6)
    """

    survey: Survey
    ages: Ages
    key: str
    bootstrap: str
    interval: str
    seed: int
    _design: HaulWeights
    _cpue: Floats
    _borrowed: Floats
    _replicates: Floats
    _fixed_key: Floats
    _at_length: Floats
    _one_fish: Floats
    _log_errors: dict[str, Floats]
    _means: Callable[[str], dict[Subset, Mean]]
    quantity: str
    subset: Subset
    notes: tuple[Note, ...] = ()
    area_notes: tuple[str, ...] = ()
    failed_checks: tuple[str, ...] = ()  # type: ignore[assignment]
    model: str = ""

    @property
    def areas(self) -> list[str]:
        """``"all"``, and then the strata that were fished."""
        return self._design.areas

    @property
    def fished_share(self) -> float:
        """The share of the design's area that lies in fished strata."""
        return self._design.fished

    @property
    def km2(self) -> pd.Series:
        """The size of each of `areas`. Those of a region follow from its hauls' weights."""
        share = self._design.share
        return pd.Series(self._design.km2 * np.append(1, share[share > 0]), self.areas, name="km2")

    def _labelled(self, replicates: Floats) -> "xr.DataArray":
        import xarray as xr

        coords = {"area": self.areas, "age": self.ages.labels}
        return xr.DataArray(replicates, coords, ("replicate", "area", "age"), name="index")

    @property
    def replicates(self) -> "xr.DataArray":
        """The bootstrap's replicates of the index, by ``replicate``, ``area`` and ``age``."""
        return self._labelled(self._replicates.copy())

    @property
    def key_replicates(self) -> "xr.DataArray":
        """The index plus only what the key's error adds to each of `replicates`."""
        return self._labelled(self._index + self._replicates - self._fixed_key)

    @cached_property
    def _index(self) -> Floats:
        return self._design.by_area(self._design.weight, self._cpue)

    def _position(self, area: str) -> int:
        require_choice("area", str(area), self.areas)
        return self.areas.index(str(area))

    def replicates_in(self, area: str) -> Floats:
        """Return one area's `replicates` as a plain array, by (replicate, age)."""
        self._require_draws()
        return self._replicates[:, self._position(area)].copy()

    def _errors(self) -> dict[str, Floats]:
        """Return the columns that need replicates, by (area, age)."""

        def with_total(values: Floats) -> Floats:
            return np.concatenate([values, values.sum(axis=-1, keepdims=True)], axis=-1)

        index, replicates = with_total(self._index), with_total(self._replicates)
        se = replicates.std(axis=0, ddof=1)
        fixed_key = with_total(self._fixed_key)
        of_hauls, of_key = (
            each.var(axis=0, ddof=1) for each in (fixed_key, replicates - fixed_key)
        )
        freedom = intervals.satterthwaite(
            *self._design.variance_parts(with_total(self._cpue)), of_key
        )
        if self.interval == "pooled":
            correlation = ratio(se**2 - of_hauls - of_key, 2 * np.sqrt(of_hauls * of_key))
            lower, upper = pooled_interval(
                self._design,
                with_total(self._cpue),
                self.survey.hauls["effort"].to_numpy(),
                np.sqrt(of_key),
                np.clip(correlation, -1, 1),
                np.append(self._one_fish, self._one_fish.mean()),
            )
        elif self.interval == "log-t":
            lower, upper = intervals.log_t(index, se, freedom)
            # An age that rests on a few fish can get an absurd limit, but cannot exceed all ages.
            upper = np.minimum(upper, upper[:, -1:])
        elif self.interval == "percentile":
            lower, upper = intervals.percentile(replicates, index)
        else:
            lower, upper = intervals.bias_corrected(index, replicates)
        # Fay's scaling can take a replicate below zero, and a skewed key can leave most of them
        # on one side of the index.
        lower, upper = np.clip(lower, 0, index), np.maximum(upper, index)
        columns = {
            "se": se,
            "lower": lower,
            "upper": upper,
            "rse": ratio(se, index),
            "df": freedom,
            "haul_variance": of_hauls,
            "key_variance": of_key,
            "interaction": se**2 - of_hauls - of_key,
            "key_share": ratio(of_key, of_hauls + of_key),
        }
        of_total = {"total_lower": lower[:, -1:], "total_upper": upper[:, -1:]}
        return {name: values[:, :-1] for name, values in columns.items()} | of_total

    @property
    def _labels(self) -> dict[str, object]:
        survey = self.survey
        first = {"species": survey.species, "year": survey.year, "quarter": survey.quarter}
        return {**first, **self.subset.labels}

    @cached_property
    def estimates(self) -> Estimates:  # type: ignore[override]
        """The numbers behind the `Index`."""
        survey, index, size = self.survey, self._index, len(self._replicates)
        borrowed = self._design.by_area(self._design.weight, self._borrowed)
        columns = {
            "index": index,
            **dict.fromkeys(["se", "lower", "upper", "log_se", "mc_error", "key_share"], np.nan),
            **(self._errors() | self._log_errors if size else {}),
            "borrowed": np.clip(ratio(borrowed, index), 0, 1),
            "km2": self.km2.to_numpy()[:, None],
            "is_caught": index > 0,
        }
        method = f"{self.bootstrap} bootstrap of {size} replicates, {self.interval} 95% interval"
        method = f"{self.key} key, {method if size else 'no bootstrap'}"
        unit = unit_of(self.quantity, survey.effort_unit)
        table = pd.DataFrame(
            {
                **self._labels,
                "area": np.repeat(self.areas, self.ages.size),
                "age": self.ages.labels * len(self.areas),
                **{k: np.broadcast_to(v, index.shape).ravel() for k, v in columns.items()},
                "survey": survey.title,
                "unit": unit,
                "model": self.model,
                "method": f"{survey.title}: {unit}, design {survey.design.name} "
                f"({coverage.extent(survey)})\n{method}",
            }
        )
        notes = (*self.notes, *(Note(each, "reading") for each in survey.warnings))
        of_survey = tuple(Note(each, survey=survey.title) for each in notes)
        draws, fixed = (e.reshape(size, index.size) for e in (self._replicates, self._fixed_key))
        return Estimates(table, draws, of_survey, self._mean, fixed_key=fixed)

    def _mean(self, name: str, area: str = "all") -> pd.DataFrame:
        mean = self._means(name.removeprefix("mean_"))[self.subset]
        return pd.DataFrame({**self._labels, **mean.table(self.ages.labels, self._position(area))})

    def precision(self, by_area: bool = False) -> pd.DataFrame:
        """Return how precise each age is, and where its variance comes from.

        Parameters
        ----------
        by_area : bool, default False
            Add rows for each stratum.

        Returns
        -------
        DataFrame
            The first five columns of `summary`, and:

            - ``rse``: the standard error over the index, or 0 for an index of 0.
            - ``df``: Satterthwaite's degrees of freedom.
            - ``haul_variance``: the variance with the key held fixed.
            - ``key_variance``: the variance of what the key's error adds to a replicate, together
              with that of any model of weight, maturity or sex.
            - ``interaction``: twice the covariance of the two, so that the three sum to ``se**2``.
            - ``key_share``: the key's variance over the sum of the first two.
            - ``borrowed``: the share of the index whose ages come from other lengths or places.
        """
        self._require_draws()
        return self.estimates.columns(PRECISION, by_area)

    def borrowed_share(self, area: str = "all") -> pd.Series:
        """Return the share of the index at each age that rests on borrowed ages.

        Borrowed means not read at that length in that area for the area key, and in that haul for
        the haul key and the model key.
        """
        share = self.estimates.table["borrowed"].to_numpy().reshape(len(self.areas), -1)
        return pd.Series(
            share[self._position(area)], pd.Index(self.ages.labels, name="age"), name="borrowed"
        )

    def _composition(self, values: Floats, area: str) -> pd.DataFrame:
        """Summarise the mean over fish of values given as (age, quantity)."""
        index = self._index[self._position(area)]
        if not index.any():
            raise InputError(f"Nothing was caught in area {area}, so it has no age composition.")
        return pd.DataFrame(shares(index, self._replicates[:, self._position(area)], values))

    def proportions(self, area: str = "all") -> pd.DataFrame:
        """Return the proportion at each age, with its ``se`` and 95% percentile interval."""
        table = self._composition(np.eye(self.ages.size), area)
        labels = pd.Index(self.ages.labels, name="age")
        return table.rename(columns={"estimate": "proportion"}).set_axis(labels)

    def mean_age(self, area: str = "all") -> pd.Series:
        """Return the mean age in years, with its ``se`` and 95% percentile interval.

        The plus group counts as its lowest age. In an index of weight, fish count by their weight.
        """
        years = np.arange(self.ages.youngest, self.ages.plus + 1.0)
        return self._composition(years[:, None], area).iloc[0].rename("mean_age")

    def at_length(self, area: str = "all") -> pd.DataFrame:
        """Return the ``index`` by length class in cm, with its design-based ``se``."""
        position, design, cpue = self._position(area), self._design, self._at_length
        variance = design.variance_parts(cpue)[0].sum(axis=0)[position]
        has_variance = np.count_nonzero(design.weight) > 1
        return pd.DataFrame(
            {
                "index": design.by_area(design.weight, cpue)[position],
                "se": np.sqrt(variance) if has_variance else np.nan,
            },
            pd.Index(self.survey.lengths, name="length"),
        )

    def design_effects(self, old_age: int | None = None) -> pd.DataFrame:
        """Return design effects and effective sample sizes (Subbey et al. 2012, equations 13, 14).

        Parameters
        ----------
        old_age : int, optional
            The first age of the old group, such as 7 for 7+. By default the plus group.

        Returns
        -------
        DataFrame
            A row per ``quantity``, with its ``estimate``, ``se``, ``design_effect``, ``sample``
            size and ``effective_sample`` size in the row's ``unit``. The total and the old group
            are compared with hauls placed at random, with the key held fixed. The proportions and
            the mean age are compared with fish drawn at random from the sea. A quantity that does
            not vary has no design effect.
        """
        if self.quantity != "numbers" or self.subset.labels:
            raise InputError("Design effects are of all the fish in numbers. Use the plain index.")
        self._require_draws()
        rows = [
            *efficiency.of_catch(self._design, self._cpue, self.ages, self.ages.old(old_age)),
            *efficiency.of_composition(self.proportions(), self.mean_age(), len(self.survey.fish)),
        ]
        return efficiency.table(rows)


@keeps(ReleasedParts)
@dataclass(frozen=True, eq=False, repr=False)
class IndexParts(Index):
    """One survey's `Index` by sex, by region or by both. Get it from `abundance_index`.

    All parts have the same bootstrap replicates. ``result["F"]`` or ``result["north", "F"]`` gives
    one of them.

    Attributes
    ----------
    parts : tuple of IndexResult
    survey, ages, quantity, notes, area_notes, failed_checks
        As for `IndexResult`.
    """

    parts: tuple[IndexResult, ...]
    survey: Survey
    ages: Ages
    quantity: str
    notes: tuple[Note, ...] = ()
    area_notes: tuple[str, ...] = ()
    failed_checks: tuple[str, ...] = ()  # type: ignore[assignment]

    @cached_property
    def estimates(self) -> Estimates:  # type: ignore[override]
        """The numbers behind the `Index`."""
        own = [part.estimates for part in self.parts]
        table = pd.concat([each.table for each in own], ignore_index=True)
        draws, fixed = (np.hstack([vars(e)[name] for e in own]) for name in ("draws", "fixed_key"))
        return Estimates(table, draws, own[0].notes, self._mean, fixed_key=fixed)

    def __getitem__(self, name: str | tuple[str, str]) -> IndexResult:
        by_name = {tuple(each.subset.labels.values()): each for each in self.parts}
        if (wanted := name if isinstance(name, tuple) else (name,)) not in by_name:
            known = ", ".join(repr(each if len(each) > 1 else each[0]) for each in by_name)
            raise InputError(f"There is no part {name!r}. Choose from: {known}.")
        return by_name[wanted]

    def _mean(self, name: str, area: str = "all") -> pd.DataFrame:
        return pd.concat([part._mean(name, area) for part in self.parts], ignore_index=True)

    def precision(self, by_area: bool = False) -> pd.DataFrame:
        """See `IndexResult.precision`."""
        self._require_draws()
        return self.estimates.columns(PRECISION, by_area)
