"""The bias, precision and coverage of an index under a change, from its runs on real years."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayesalk._utils.arrays import Floats
from bayesalk._utils.display import Displayed, failures
from bayesalk.effort.change import Change
from bayesalk.errors import counted, listed
from bayesalk.index.intervals import TAIL, ratio

SERIES = ["species", "quarter", "estimator", "age"]
LASTING = 0.05
"""A bias is named if it is larger than this, and its 95% interval by Student's t excludes 0."""


@dataclass(frozen=True, eq=False, repr=False)
class ChangeStudy(Displayed):
    """What a change does to the indices. Get one from `change_study`.

    Attributes
    ----------
    change : Change
        Its text says what changes.
    hauls : DataFrame
        For each survey, its hauls ``today``, those ``left`` by closures and losses, the ``hauls``
        after any thinning, and their number if the lost ones are ``moved``. ``emptied`` counts the
        rectangles in which none is left.
    notes : tuple of str
    failed_checks : dict
        The checks that the fits have failed, by survey or model.
    """

    change: Change
    hauls: pd.DataFrame
    notes: tuple[str, ...]
    failed_checks: dict[str, tuple[str, ...]]
    _runs: pd.DataFrame

    def _by_series(self) -> Iterator[tuple[dict[str, object], pd.DataFrame]]:
        """Yield the runs of each age, without the years in which the whole survey caught none."""
        runs = self._runs[self._runs["index_today"] > 0]
        runs = runs.assign(error=runs["index"] / runs["index_today"] - 1)
        for labels, own in runs.groupby(SERIES, sort=False, dropna=False):
            yield dict(zip(SERIES, labels, strict=True)), own

    def by_year(self) -> pd.DataFrame:
        """Return each year's ``index_today``, and its mean ``index`` under the change.

        Their relative ``change`` has the Monte Carlo error ``change_mc``.
        """
        tables = []
        for labels, runs in self._by_series():
            years = runs.groupby("year")
            own = (
                years[["index_today", "index"]]
                .mean()
                .assign(change=years["error"].mean(), change_mc=years["error"].sem().fillna(0))
            )
            tables.append(pd.DataFrame({**labels, **own.reset_index()}))
        return pd.concat(tables, ignore_index=True)

    def summary(self) -> pd.DataFrame:
        """Return the effect by ``species``, ``quarter``, ``estimator`` and ``age``.

        Returns
        -------
        DataFrame
            All are fractions, and all but the trend's are over the years that are changed.

            - ``bias``: the mean relative change of the index. ``bias_se`` is its standard error
              between the years, and ``bias_mc`` the part of that from random thinning.
            - ``trend_bias``: the change in the slope of the index over all the years, per year.
            - ``step``, with ``since``: the relative change of the ratio of the later years to the
              earlier. A model's earlier years move too.
            - ``cv_today``, ``cv``: the relative standard error that the index states.
            - ``rmse``: its real relative error, which holds the bias too.
            - ``coverage``: the chance that its 95% interval holds the truth, as the whole survey
              knows that. It is 0.95 where nothing changes.
            - ``cv_moved``, ``rmse_moved``: the same if the lost hauls are made where hauls are
              left. That lowers the variance, but not the bias.
        """
        rows = [labels | _effects(runs, self.change.since) for labels, runs in self._by_series()]
        return pd.DataFrame(rows)

    @property
    def title(self) -> str:
        """The species and the change."""
        return f"{listed(self.hauls['species'].unique())}: {self.change}"

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        table, changed = self.summary(), self.hauls[self.hauls["is_changed"]]
        mean = changed[["today", "hauls", "moved", "emptied"]].mean()
        emptied = counted(round(mean["emptied"]), "rectangle")
        yield f"A change to the survey of {self.title}"
        yield from failures(self.failed_checks)
        yield (
            f"A changed year keeps about {mean['hauls']:.0f} of its {mean['today']:.0f} hauls."
            + f" Closures and losses empty {emptied}." * bool(round(mean["emptied"]))
        )
        hidden = ["bias_mc", "cv_moved", *["rmse_moved"] * bool(mean["moved"] == mean["hauls"])]
        hidden += [name for name in SERIES[:2] if table[name].nunique() < 2]
        yield "In per cent:"
        shown = table.drop(columns=hidden)
        percent = 100 * shown.select_dtypes(float).drop(columns="quarter", errors="ignore")
        yield shown.assign(**percent.map(lambda x: "" if np.isnan(x) else f"{x:.1f}"))
        for (species, *_, estimator), own in table.groupby(SERIES[:3], sort=False, dropna=False):
            years = changed.loc[changed["species"] == species, "year"].nunique()
            limit = special.stdtrit(max(years - 1, 1), 1 - TAIL) * own["bias_se"]
            is_lasting = own["bias"].abs() > limit.clip(lower=LASTING)
            today, now, moved = own[["cv_today", "rmse", "rmse_moved"]].mean()
            words = f"For {species}, the {estimator}-based error goes from {today:.1%} to {now:.1%}"
            words += ", as a mean over the ages."
            if mean["moved"] > mean["hauls"] and now > today:
                mended = np.clip((now - moved) / (now - today), 0, 1)
                words += f" Moving the lost hauls mends {mended:.0%} of that."
            if is_lasting.any():
                words += f" A lasting bias shows at age {listed(own['age'][is_lasting])}."
            elif (own["bias"].abs() > LASTING).any():
                words += f" {counted(years, 'year')} cannot tell its bias from chance."
            yield words
        yield from self.notes


def _effects(runs: pd.DataFrame, since: int | None) -> dict[str, float]:
    """Sum up the runs of one estimator and age."""
    by_year = runs.groupby("year")["error"].mean()
    is_after = by_year.index >= (since or by_year.index.min())
    after = runs[runs["year"].isin(by_year.index[is_after])]
    bias, years = by_year[is_after].mean(), by_year.index.to_numpy(float)
    level = after.groupby("year")["index"].transform("mean")
    today = np.square(after["se_today"] / after["index_today"]).mean()
    stated, moved = (np.square(after[name] / level).mean() for name in ("se", "se_moved"))
    # The whole survey's own error adds to the distance from it.
    squared = today + np.square(after["error"]).mean()
    gain = ((after["se"] ** 2 - after["se_moved"] ** 2) / after["index_today"] ** 2).mean()
    # An index may state more variance than it has, so the gain is at most its share of the real.
    gain = min(gain, (squared - bias**2) * (1 - moved / stated) if stated else 0)
    slope = np.polyfit(years - years.mean(), by_year, 1)[0] if len(years) > 1 else np.nan
    step = (1 + bias) / (1 + by_year[~is_after].mean()) - 1
    return {
        "bias": bias,
        "bias_se": by_year[is_after].sem(),
        "bias_mc": np.nan_to_num(after.groupby("replicate")["error"].mean().sem()),
        "trend_bias": slope / (1 + by_year.mean()) if by_year.mean() > -1 else np.nan,
        **({} if since is None else {"step": step}),
        "cv_today": np.sqrt(today),
        "cv": np.sqrt(stated),
        "rmse": np.sqrt(squared),
        "coverage": pd.Series(_below(after, "upper") - _below(after, "lower")).mean(),
        "cv_moved": np.sqrt(moved),
        "rmse_moved": np.sqrt(squared - gain),
    }


def _below(runs: pd.DataFrame, limit: str) -> Floats:
    """Return the chance that the truth is below a limit, by the whole survey's index.

    Each half of that distribution is lognormal, and has the whole survey's own 95% limit.
    """
    names = [limit, "lower_today", "upper_today"]
    own, lower, upper = (
        np.log(runs[names].div(runs["index_today"], axis=0).clip(1e-12)).to_numpy().T
    )
    score = ratio(own, np.where(own > 0, upper, -lower), np.inf * (1 if limit == "upper" else -1))
    return np.asarray(special.ndtr(-special.ndtri(TAIL) * score))
