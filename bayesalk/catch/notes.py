"""What a reader of a model-based index should know about its years, areas and ships."""

from collections.abc import Iterator

import pandas as pd

from bayesalk._utils.notes import Note
from bayesalk.catch.catchability import crossed_with_year, doubts
from bayesalk.catch.coverage import unfished_shares
from bayesalk.catch.definition import Layout, counts_as_caught
from bayesalk.catch.families import FAMILIES
from bayesalk.catch.hauls import Hauls, per_effort
from bayesalk.catch.spec import CatchSpec
from bayesalk.errors import counted, listed

FEW_HAULS = 5
DOMINATING_SHARE, UNFISHED_SHARE = 0.5, 0.15


def description(hauls: Hauls, layout: Layout) -> list[str]:
    """Return the lines that say what a model was given, and what it is."""
    table, years, spec = hauls.table, hauls.years, layout.spec
    lost = max(
        table[name][~counts_as_caught(table[name], table, spec.absent_below)].sum()
        / table[name].sum()
        for name in hauls.responses
    )
    rule = (
        f"A catch below {100 * spec.absent_below:g}% of its year's mean counts as absent, which "
        f"takes at most {lost:.1%} of any response's total."
    )
    return [
        f"{counted(len(table), 'haul')} in {counted(len(years), 'year')}, {years[0]} to {years[-1]}"
        + (f", of {hauls.title} by the {hauls.origin.key} key" if hauls.origin else ""),
        f"Responses: {', '.join(hauls.responses)}",
        *statement(layout),
        *[rule] * bool(lost),
    ]


def statement(layout: Layout) -> Iterator[str]:
    """Yield the lines that give a model's formulas, family and mesh."""
    spec, texts = (
        layout.spec,
        dict.fromkeys(str(each).removeprefix("~ ") for each in layout.formulas),
    )
    labels = ("presence", "a positive catch") if len(texts) > 1 else ("",)
    for label, text in zip(labels, texts, strict=True):
        yield f"Formula{f' of {label}' * bool(label)}: {text}"
    yield f"Family: {spec.family}" + ", with the Poisson link" * bool(spec.link)
    yield from [repr(layout.mesh)] if layout.mesh else []
    if not spec.formula:
        yield (
            f"Covariates of place: {', '.join(spec.covariates) or 'none'}. "
            f"Catchability: {', '.join(spec.catchability) or 'none'}."
        )


def cautions(hauls: Hauls, layout: Layout) -> Iterator[str]:
    """Yield a sentence for each reason to doubt the trend. A fit warns of these."""
    crossed = crossed_with_year(layout)
    for name in hauls.responses:
        totals = hauls.table.groupby(["year", *crossed])[name].sum()
        empty = totals[totals == 0].index.to_frame().astype(str).to_dict("records")
        if years := [
            " ".join([own["year"], *(f"in {k} {own[k]}" for k in crossed)]) for own in empty
        ]:
            yield Note(
                f"{name} was caught in no haul of {listed(years)}. Its index there is not 0, but "
                "depends on the prior: read only its upper limit. An export gives it as missing.",
                "not caught",
            )
    yield from (doubt.message for doubt in doubts(layout, hauls.responses, hauls.is_per_effort))


def notes(hauls: Hauls, spec: CatchSpec) -> Iterator[str]:
    """Yield the other sentences that are due."""
    table, years = hauls.table, hauls.years
    if gaps := sorted(set(range(years[0], years[-1])) - set(years)):
        unless = " but by a process over the years with no free year effect" * bool(spec.formula)
        yield f"There are no hauls from {listed(gaps)}, and so no index{unless}."
    for name in hauls.responses:
        yield from _of_response(table, name, spec)
    for column in (k for k, each in spec.catchability.items() if each.effect == "factor"):
        own = table[table[column] != ""].groupby(column)["year"]
        if len(years) > 1 and len(once := own.first()[own.nunique() == 1]):
            yield (
                f"If a {column} fished in only one year, its hauls say little about the trend. "
                f"That is so for {listed(f'{level} ({year})' for level, year in once.items())}."
            )
    if table.get("quarter", table["year"][:0]).nunique() < 2:
        yield from _unfished(table)
        return
    if "quarter" not in spec.columns:
        yield "The model has no term for the quarter, so it takes their catches to be alike."
    for quarter, own in table.groupby("quarter"):
        yield from (Note(note).prefixed(f"In quarter {quarter}: ") for note in _unfished(own))


def _unfished(table: pd.DataFrame) -> Iterator[str]:
    share, filled = (
        unfished_shares(table),
        "The model fills it in from other years and nearby hauls.",
    )
    for stratum, own in table[table["grid_weight"] > 0].groupby("stratum"):
        if years := sorted(set(share.index) - set(own["year"])):
            yield f"Area {stratum} was not fished in {listed(years)}. {filled}"
    # Where areas are fished in turn, no year sets the standard.
    usual = share.min() if share.min() < UNFISHED_SHARE else 0
    if len(gaps := share[share > usual + UNFISHED_SHARE]):
        others = listed(f"{own:.0%} in {year}" for year, own in gaps.iloc[1:].items())
        first = f"In {gaps.index[0]}, {gaps.iloc[0]:.0%} of the region was not fished"
        yield Note(f"{first}{f', and {others}' * bool(others)}. {filled}", "coverage")


def _of_response(table: pd.DataFrame, name: str, spec: CatchSpec) -> Iterator[str]:
    is_caught = pd.Series(counts_as_caught(table[name], table, spec.absent_below))
    caught, everywhere = (is_caught.groupby(table["year"]).agg(how) for how in ("sum", "all"))
    if len(years := caught.index[caught.between(1, FEW_HAULS - 1)]):
        yield f"{name} was caught in fewer than {FEW_HAULS} hauls of {listed(years)}."
    if len(years := everywhere.index[everywhere]) and FAMILIES[spec.family].is_delta:
        yield f"{name} was caught in every haul of {listed(years)}, so its presence is near 1."
    weighted = per_effort(table, [name])[name] * table["design_weight"]
    share = weighted / weighted.groupby(table["year"]).transform("sum")
    for row in table.assign(_share=share)[share > DOMINATING_SHARE].to_dict("records"):
        yield (
            f"Haul {row['haul']} holds {row['_share']:.0%} of the design-based index of {name} "
            f"in {row['year']}, so the two indices may differ much there."
        )
