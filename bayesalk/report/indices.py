"""The sections that any index has."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bayesalk import plots
from bayesalk._utils.display import Alert, failure, from_reading
from bayesalk._utils.notes import of_kind
from bayesalk._utils.output import figure
from bayesalk.index.base import Index
from bayesalk.plots import style
from bayesalk.plots.indices import unit_label, year_classes
from bayesalk.report.page import drawn, panels, shown, tagged
from bayesalk.series.result import IndexSeries


def names(index: Index) -> list[str]:
    """Name each species and quarter, with the year if there is but one."""
    by = ["species", "quarter", *["year"] * (index.summary()["year"].nunique() == 1)]
    return [name or "the hauls" for name in index.split(*by)]


def doubts(results: Sequence[Index]) -> Iterator[str]:
    """Yield the failed checks, the surveys that failed or are unlike, and warnings from reading."""
    alerts: list[str] = []
    for result in results:
        index = Index.of(result)
        alerts += [failure(each.message) for each in index.check().failed]
        if isinstance(result, IndexSeries):
            alerts += [f"{title} failed: {error}" for title, error in result.failures.items()]
            alerts += result.mismatches
        alerts += map(from_reading, of_kind(index.notes, "reading"))
    yield from (shown(Alert(alert)) for alert in dict.fromkeys(alerts))


def notes(index: Index) -> Iterator[str]:
    """Yield the other notes, under the survey that each is about."""
    above = ("failed check", "skewed", "coverage", "reading")
    others = [note for note in index.notes if note.kind not in above]
    for survey in dict.fromkeys(note.survey for note in others):
        items = "".join(tagged("li", note) for note in others if note.survey == survey)
        yield tagged("h3", survey) * bool(survey) + f"<ul>{items}</ul>"


def section(index: Index) -> Iterator[str]:
    """Yield the tables and figures of one species, quarter, region and sex."""
    yield from map(shown, index.method.splitlines())
    is_one_survey = index.summary()["year"].nunique() == 1
    yield from _one_year(index) if is_one_survey else _years(index)
    if index.errors()["key_share"].gt(0).any():
        yield drawn("The variance from hauls and from the key", plots.variance_split, index)


def _one_year(index: Index) -> Iterator[str]:
    table = index.summary().loc[:, "age":].dropna(axis="columns", how="all")
    if "se" in table:
        shares = index.errors()[["rse", "key_share"]].dropna(axis="columns", how="all")
        words = {"rse": "relative se", "key_share": "variance from the key"}
        table = table.join(shares.map("{:.0%}".format).rename(columns=words))
    yield shown(table)
    if "se" in table:
        yield shown("The 95% interval runs from lower to upper, and se is the standard error.")
    if (areas := index.summary(by_area=True))["area"].nunique() > 2:
        yield _by_age(areas, "area", unit_label(index))
    yield drawn("The index at age", plots.index_at_age, index)


def _years(index: Index) -> Iterator[str]:
    yield _by_age(index.summary(), "year", unit_label(index))
    yield panels("The index of each age by year", plots.model_and_design, index)
    if index.is_model_based:
        yield _by_age(index.design_based(), "year", "The design-based index of the same catches")
        yield shown("The covariance of the log index between ages, averaged over the years:")
        years = (each.covariance(log=True) for each in index.split("year").values())
        ages = index.summary()["age"].unique()
        mean = pd.DataFrame(np.nanmean([each.to_numpy() for each in years], axis=0), ages, ages)
        yield shown(mean.rename_axis("age").reset_index())
        return
    ages = [int(age) for age in index.summary()["age"].unique() if age.isdecimal()]
    if followed := [age for age in ages if len(year_classes(index, age)) > 2]:
        yield shown(
            "Each point below is a year class, at one age and a year later. The better the survey "
            "follows the year classes, the nearer the points lie to a rising line."
        )
    for age in followed:
        yield drawn(f"Year classes at age {age}", plots.cohort_consistency, index, age)


def _by_age(summary: pd.DataFrame, row: str, caption: str) -> str:
    """Lay an index out with a column for each age, and each interval below its index."""
    ages = summary["age"].unique()
    lines = ["".join(tagged("th", name) for name in [row, *map(style.age_name, ages)])]
    for name, own in summary.groupby(row, sort=False):
        lines.append(tagged("td", name))
        values = own.set_index("age").reindex(ages)[["index", "lower", "upper"]]
        for index, lower, upper in values.to_numpy():
            limits = f"<small>{figure(lower, 3)} to {figure(upper, 3)}</small>"
            cell = "" if np.isnan(index) else figure(index) + ("" if np.isnan(upper) else limits)
            lines[-1] += f"<td>{cell}</td>"
    head, *body = (f"<tr>{line}</tr>" for line in lines)
    caption += ", with 95% intervals" * bool(summary["upper"].notna().any())
    return (
        f'<table class="by-age" style="--columns: {len(ages) + 1}">{tagged("caption", caption)}'
        f"<thead>{head}</thead><tbody>{''.join(body)}</tbody></table>"
    )
