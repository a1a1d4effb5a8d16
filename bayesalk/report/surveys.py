"""The sections on the data and on the key."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bayesalk import plots
from bayesalk._utils.checks import Checks
from bayesalk.data.survey import Survey
from bayesalk.index.result import IndexParts, IndexResult
from bayesalk.keys.base import Key
from bayesalk.keys.model.fit import ALKFit, KeyAtMean
from bayesalk.keys.model.spec import Spec
from bayesalk.report.page import Sections, drawn, shown, tagged
from bayesalk.series.recipe import KeyRecipe


def _fit_of(key: object) -> ALKFit | None:
    return key.fit if isinstance(key, KeyAtMean) else key if isinstance(key, ALKFit) else None


def settings(survey: Survey, recipe: KeyRecipe) -> dict[str, object]:
    """Return the settings of a design-based index that its method does not name."""
    key, common = recipe.key, {"design": survey.design, "seed": recipe.seed}
    if isinstance(key, Spec):
        to = "all surveys" if key.years else "each survey"
        return common | {"key": f"{key.name}, fitted to {to} by {recipe.method}", "model": key}
    if fit := _fit_of(key):
        name = f"{fit.spec.name}, by {fit.run.method} with seed {fit.run.seed}"
        return common | {"key": name, "model": fit.spec}
    return common | {"key": repr(key)}


def contents(surveys: Sequence[Survey]) -> Iterator[str]:
    """Yield a table of what each of several surveys holds."""
    rows = [(each.title, each.content) for each in surveys]
    yield shown(pd.DataFrame(rows, columns=["survey", "what it holds"]))


def sections(result: IndexResult | IndexParts, key: Key | str) -> Sections:
    """Return the sections on one survey and its key."""
    parts = result.parts if isinstance(result, IndexParts) else (result,)
    survey, fit = result.survey, _fit_of(key)
    return {
        "Data": _data(survey, result.area_notes),
        "Key": _key(parts[0], key, fit),
        "Diagnostics": _diagnostics(survey, fit) if fit else (),
    }


def check_table(checks: Checks) -> pd.DataFrame:
    """Return every check, so that a failed one stands out."""
    table = checks.summary()
    return table.assign(passed=np.where(table["passed"], "yes", "NO"))


def _data(survey: Survey, area_notes: Sequence[str]) -> Iterator[str]:
    yield shown(survey.content)
    rows = [(entry.sentence, entry.first, entry.effect) for entry in survey.log]
    problems = pd.DataFrame(rows, columns=["finding", "first place", "effect on the index"])
    yield shown(problems if rows else "Nothing was left out or assumed.")
    yield from map(shown, area_notes)
    if survey.hauls["lat"].notna().any():
        yield drawn("The catch by haul", plots.catch_map, survey, tall=True)


def _key(result: IndexResult, key: Key | str, fit: ALKFit | None) -> Iterator[str]:
    survey, borrowed = result.survey, result.borrowed_share()
    if fit:
        yield tagged("pre", repr(fit))
    shares = ", ".join(f"{share:.0%} at age {age}" for age, share in borrowed.items())
    yield shown(
        "An age is borrowed where no fish of that length was aged at that place, so that the key "
        f"takes it from other lengths or places. The index rests on such ages for {shares}."
    )
    yield shown(
        "The age-length key gives the probability of each age at each length. It is shown for the "
        "haul with the most aged fish."
    )
    yield drawn("The key at one haul", plots.key_at_haul, survey, key, ages=result.ages)
    if fit is None or fit.spec.field is None:
        return
    # The maps show the boundary between two ages that has the most catch near it.
    centres = np.asarray(fit.definition.layout.centre_cm)
    is_near = np.abs(survey.lengths[:, None] - centres) <= 0.1 * centres
    hardest = int(np.argmax(survey.cpue.sum(axis=0) @ is_near))
    age, length = fit.definition.link.stages[hardest], float(np.round(centres[hardest]))
    yield shown(
        f"The maps show how the key varies in space, for age {age}. Where its field is high, a "
        f"fish of a given length is more likely to have that age. At {length:g} cm, it is hard to "
        "tell from the older ages."
    )
    yield drawn(f"The field of age {age}", plots.field_map, survey, fit, age, tall=True)
    for uncertainty, what in {False: "probability", True: "uncertainty"}.items():
        arguments = f"The {what} of age {age}", plots.age_map, survey, fit, age, length
        yield drawn(*arguments, uncertainty=uncertainty, tall=True)


def _diagnostics(survey: Survey, fit: ALKFit) -> Iterator[str]:
    yield shown(check_table(fit.check()))
    yield shown(
        "If the key is right, its residuals have no pattern by length or by place, and the points "
        "of the calibration lie on the diagonal. A fish older than predicted has a positive "
        "residual."
    )
    yield drawn("Residuals by length", plots.residuals, fit, "length")
    yield drawn("Calibration", plots.calibration, fit)
    yield drawn("Residuals by haul", plots.residuals, fit, "haul", survey=survey, tall=True)
