"""Figures of sampling effort, and of the stock."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayesalk.assessment.experiment import AssessmentEffort
from bayesalk.assessment.fit import StockFit
from bayesalk.assessment.retrospective import Retrospective
from bayesalk.effort.choice import Recommendation
from bayesalk.effort.result import EffortStudy
from bayesalk.effort.scheme import AS_TAKEN
from bayesalk.errors import InputError, require_choice
from bayesalk.plots import style
from bayesalk.plots.panels import by_age, entry, finish


def precision(
    study: EffortStudy,
    against: str = "otoliths",
    *,
    age: int | str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each age's relative standard error, with bars of two Monte Carlo errors.

    Several surveys are pooled by the root mean square.

    Parameters
    ----------
    study : EffortStudy
        With fixed hauls, the figure shows the noise that thinning adds.
    against : {"otoliths", "hauls"}, default "otoliths"
        The first has a line for each number of hauls, and the second for each scheme.
    age : int or str, optional
        Draw this age alone.
    ax : Axes, optional
        By default, each age that has several lines gets a panel of its own.

    Returns
    -------
    Axes
        The first panel, if there are several.
    """
    require_choice("against", against, ["otoliths", "hauls"])
    rows, spread = study.summary(against == "otoliths"), "added_sd" if study.fixed_hauls else "se"
    rows = rows[rows["index"] > 0]
    if study.draws[0].hauls is None:
        if against == "hauls":
            raise InputError(
                "The study has one number of hauls. Make it with hauls=[50, 100, 200]."
            )
        rows = rows.assign(hauls=0)
    squares = np.square(100 * rows[[spread, f"{spread}_mc"]].div(rows["index"], axis=0))
    plans = squares.assign(otoliths=rows["otoliths"]).groupby(
        [rows["hauls"], rows["scheme"], rows["age"]], sort=False
    )
    table = plans.mean().reset_index()
    table = table.assign(
        y=np.sqrt(table[spread]), error=2 * np.sqrt(table[f"{spread}_mc"] / len(study.pilots))
    )
    title = f"{study.title}, {study.key} key"
    up = "Added sd (% of the index)" if study.fixed_hauls else "Relative standard error (%)"
    across, by = ("Otoliths read", "hauls") if against == "otoliths" else ("Hauls", "scheme")
    looks: dict[Any, dict[str, Any]] = {
        line: {"ls": style.DASHES[k % 4], "marker": style.marker(k), "ms": 3, "lw": 1.2}
        for k, line in enumerate(table[by].unique())
    }
    if ax is None and (len(looks) == 1 or age is not None):
        ax = style.axes(None, "", "", "")
    panels = by_age(table, title, across, up, age, ax)
    for panel in panels:
        for line, look in looks.items():
            own = panel.rows[panel.rows[by] == line].sort_values(against)
            bars = own[against], own["y"], own["error"]
            panel.ax.errorbar(*bars, color=panel.colour, elinewidth=0.5, **look)
    for panel in panels:
        panel.ax.set_ylim(bottom=0)
    if against == "otoliths" and len(looks) == 1:
        plans = table.drop_duplicates("scheme")
        names = plans["scheme"].str.replace(str(AS_TAKEN), "As taken")
        top = panels[0].ax.secondary_xaxis("top")
        top.set_xticks(plans["otoliths"], names, rotation=40, ha="left", size="x-small")
    entries = [entry(f"{k} hauls" if by == "hauls" else k, **look) for k, look in looks.items()]
    return finish(panels, entries * (len(looks) > 1), failed=study.failed_checks)


def frontier(recommendation: Recommendation, *, ax: Axes | None = None) -> Axes:
    """Draw every plan's precision against its cost, with the efficient ones joined.

    Parameters
    ----------
    recommendation : Recommendation
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    plans, chosen = recommendation.frontier, recommendation.plan
    up = "Relative standard error\nat the worst age (%)"
    ax = style.axes(ax, f"Precision against cost\n{recommendation.title}", "Cost of a survey", up)
    best = plans[plans["efficient"]]
    ax.plot(plans["cost"], 100 * plans["rse"], "o", color=style.FAINT, ms=4, label="Other plans")
    efficient = best["cost"], 100 * best["rse"], "o-"
    ax.plot(*efficient, color=style.INK, ms=4, drawstyle="steps-post", label="Efficient plans")
    kind = "Chosen" if recommendation.met else "Nearest"
    label = f"{kind}: {chosen['hauls']} hauls, {chosen['scheme']}"
    ax.plot(chosen["cost"], 100 * chosen["rse"], "o", color="black", mfc="none", ms=13, label=label)
    ax.xaxis.set_major_formatter("{x:,.10g}")
    style.mark_failed(ax, recommendation.failed_checks)
    ax.set_ylim(bottom=0)
    style.legend(ax, loc="lower left", bbox_to_anchor=None)
    return ax


def ssb(
    fit: StockFit, retrospective: Retrospective | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw spawning stock biomass with its 95% interval.

    Parameters
    ----------
    fit : StockFit
    retrospective : Retrospective, optional
        Add the runs that end in earlier years.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    table = fit.summary()
    title = f"{fit.definition.stock.name}: spawning stock biomass"
    ax = style.axes(
        ax, title, "Year", "Tonnes, if the catch is in thousands\nand the weights in kg"
    )
    band = table["year"], table["ssb_lower"], table["ssb_upper"]
    ax.fill_between(*band, color=style.FAINT, alpha=0.6, lw=0, label="95% interval")
    ax.plot(table["year"], table["ssb"], color="black", label="Median")
    if retrospective is not None:
        label = f"Peels, Mohn's rho {retrospective.rho['ssb']:.2f}"
        for peel, run in retrospective.runs.query("peel > 0").groupby("peel"):
            look: dict[str, Any] = {"color": style.INK, "lw": 0.7, "ms": 3, "markevery": [-1]}
            ax.plot(run["year"], run["ssb"], "o--", label=label if peel == 1 else None, **look)
    ax.yaxis.set_major_formatter("{x:,.10g}")
    ax.set_ylim(bottom=0)
    style.whole_years(ax)
    style.legend(ax, loc="lower left", bbox_to_anchor=None)
    return ax


def survey_residuals(fit: StockFit, fleet: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw a fleet's standardised residuals by year and age, as the areas of circles.

    Parameters
    ----------
    fit : StockFit
    fleet : str, optional
        By default, the first.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    table = fit.residuals()
    name = table["fleet"].iloc[0] if fleet is None else fleet
    require_choice("fleet", name, list(table["fleet"].unique()))
    ax = style.axes(ax, f"{name}: standardised residuals", "Year", "Age (years)", (7.5, 3.2))
    for age, own in table[table["fleet"] == name].groupby("age", sort=False):
        colour, residual = style.colour(age), own["standardised"]
        faces = np.where(residual > 0, colour, "white")
        ax.scatter(own["year"], own["age"], 50 * residual.abs(), list(faces), edgecolors=colour)
    for value, face in {2: style.INK, -2: "white"}.items():
        ax.scatter([], [], 100, face, edgecolors=style.INK, label=f"{value:+d} sd")
    ax.margins(y=0.15)
    style.whole_years(ax)
    style.legend(ax, labelspacing=1)
    return ax


def ssb_precision(
    result: AssessmentEffort,
    quantity: str = "ssb",
    year: int | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw the stock's relative standard error against hauls, with and without error in the catch.

    Parameters
    ----------
    result : AssessmentEffort
    quantity : {"ssb", "old"}, default "ssb"
    year : int, optional
        By default the last, which depends most on the survey.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    require_choice("quantity", quantity, ["ssb", "old"])
    table = result.summary()
    year = table["year"].max() if year is None else year
    require_choice("year", str(year), list(table["year"].astype(str).unique()))
    rows = table[(table["quantity"] == quantity) & (table["year"] == year)].sort_values("hauls")
    what = "spawning stock biomass" if quantity == "ssb" else "numbers in the old group"
    ax = style.axes(
        ax, f"{result.title}:\n{what} in {year}", "Hauls", "Relative standard error (%)"
    )
    schemes = list(table["scheme"].unique())
    for (scheme, error), own in rows.groupby(["scheme", "catch_error"]):
        look: dict[str, Any] = {
            "ls": style.DASHES[error],
            "marker": style.marker(schemes.index(scheme)),
        }
        label = f"Otoliths {scheme}, {'with' if error else 'no'} error in the catch"
        bars = own["hauls"], 100 * own["rse"], 200 * own["rse_mc"]
        ax.errorbar(*bars, color=style.INK, ms=4, elinewidth=0.5, label=label, **look)
    ax.set_ylim(bottom=0)
    style.legend(ax, loc="upper right", bbox_to_anchor=None)
    return ax
