"""How much of its design a survey fished, rectangle by rectangle."""

from collections.abc import Iterator

import pandas as pd

from bayesalk._utils.notes import Note
from bayesalk.data.design.definition import FALLBACK
from bayesalk.data.survey import Survey

LARGE_GAP = 0.1
"""With more of the area unfished than this, the index's check of coverage fails."""


def _unfished(survey: Survey) -> tuple[pd.Series, int]:
    """Return each unfished substratum's share of the index's area, and the number of them all."""
    design = survey.design
    stratum = pd.Series(design.stratum_of)
    is_weighted = survey.settings.weighted and design.weighting != "off"
    weight = pd.Series(design.weights if is_weighted else {}, dtype=float)
    weight = weight.reindex(stratum.index, fill_value=1.0)
    size = stratum.map(design.km2) * weight / weight.groupby(stratum).transform("sum")
    size = weight[sorted(set(design.index_area))] if design.index_area else size
    share = size[size > 0] / size.sum()
    return share.drop(set(survey.hauls["substratum"]), errors="ignore").sort_index(), len(share)


def extent(survey: Survey) -> str:
    """Say in a few words how much was fished."""
    if survey.design.name == FALLBACK:
        # That design is made of whatever was fished, so its share would always be 100%.
        return f"the {survey.hauls['substratum'].nunique()} that were fished"
    unfished, count = _unfished(survey)
    if unfished.empty:
        return "100% of its area fished"
    share = min(1 - unfished.sum(), 0.99)
    return f"{share:.0%} of its area fished, in {count - len(unfished)} of {count} {_noun(survey)}"


def gaps(survey: Survey) -> Iterator[Note]:
    """Name the substrata that have no haul."""
    unfished, count = _unfished(survey)
    if len(unfished):
        yield Note(
            f"No haul lies in {len(unfished)} of the design's {count} {_noun(survey)}, which make "
            f"up {unfished.sum():.1%} of its area: {', '.join(unfished.index)}. The index holds "
            "for the whole area only if they are like the rest.",
            "coverage" if unfished.sum() > LARGE_GAP else "remark",
        )


def _noun(survey: Survey) -> str:
    return "strata" if set(survey.design.stratum_of) <= set(survey.design.strata) else "rectangles"
