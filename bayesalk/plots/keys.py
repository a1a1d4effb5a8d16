"""The key at one haul."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from bayesalk.data.survey import Survey
from bayesalk.errors import InputError
from bayesalk.index.intervals import percentile
from bayesalk.keys.base import Key
from bayesalk.keys.model.fit import ALKFit, KeyAtMean
from bayesalk.keys.named import as_key
from bayesalk.plots import style


def period_columns(survey: Survey, key: ALKFit | KeyAtMean) -> dict[str, int | None]:
    """Return the year and the quarter, if the key is shared by several surveys and reads them."""
    fit = key.fit if isinstance(key, KeyAtMean) else key
    return {"year": survey.year, "quarter": survey.quarter} if fit.spec.years else {}


def key_at_haul(
    survey: Survey,
    key: Key | str,
    haul: str | None = None,
    *,
    ages: tuple[int, int] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the probability of each age by length, above the fish that were aged in the haul.

    Parameters
    ----------
    survey : Survey
    key : ALKFit, "area", "haul", AreaKey or HaulKey
        A fit has curves with 95% posterior bands. The other keys are stacked by age.
    haul : str, optional
        A name from ``survey.hauls``. By default, the haul with most aged fish.
    ages : (int, int), optional
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    hauls, fish, lengths = survey.hauls, survey.fish, survey.lengths
    if haul is None:
        haul = fish["haul"].value_counts().reindex(hauls.index, fill_value=0).idxmax()
    if haul not in hauls.index:
        raise InputError(f"{survey.title} has no haul {haul!r}. Give a name from survey.hauls.")
    # A key is only worked out where there is catch, so the haul is given one at every length.
    everywhere = np.outer(hauls.index == haul, np.ones(len(lengths)))
    applied = as_key(key).apply(replace(survey, cpue=everywhere), ages)
    title = f"{survey.title}: the {applied.name} key at haul\n{haul}"
    ax = style.axes(
        ax, title, "Length (cm)", "Probability of the age" + ", stacked" * (applied.draws is None)
    )
    is_model, labels = applied.draws is not None, applied.ages.labels
    if isinstance(key, ALKFit | KeyAtMean):
        rows = hauls.loc[[haul] * len(lengths)].rename_axis("haul").reset_index()
        rows = rows.assign(length=lengths, **period_columns(survey, key))
        draws = np.concatenate(key.predict_draws(rows).sel(age=labels).to_numpy())
        mean, (lower, upper) = draws.mean(axis=0), percentile(draws)
    else:
        mean = applied.rebuilt(applied.as_sampled)[..., 0]
    own = fish[fish["haul"] == haul]
    row_height = min(0.04, 0.3 / len(labels))
    for k, age in enumerate(labels):
        colour = style.colour(age)
        if is_model:
            ax.plot(lengths, mean[:, k], color=colour, label=age)
            ax.fill_between(lengths, lower[:, k], upper[:, k], color=colour, alpha=0.2, lw=0)
        else:
            below = mean[:, :k].sum(axis=1)
            ax.fill_between(lengths, below, below + mean[:, k], step="mid", fc=colour, label=age)
        read = own["length"][applied.ages.group(own["age"]) == k]
        ax.plot(read, np.full(len(read), -row_height * (k + 1.2)), "o", color=colour, ms=3)
    ticks = np.linspace(0, 1, 6)
    middle = -row_height * (len(labels) / 2 + 0.7)
    ax.set_yticks([middle, *ticks], ["aged\nfish", *(f"{tick:g}" for tick in ticks)])
    ax.set_ylim(-row_height * (len(labels) + 1.2), 1.03)
    style.legend(ax, "Age")
    return ax
