"""The models that one survey's index needs, each fitted when it is first asked for."""

from collections.abc import Iterator
from itertools import islice, repeat
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk.biology.maturity import MaturityModel
from bayesalk.biology.model import BiologyFit, BiologyModel
from bayesalk.biology.sex import DRAWS, SexModel, own_seed
from bayesalk.biology.weight import WeightModel
from bayesalk.data.ages import Ages
from bayesalk.data.screening import class_mean_weight
from bayesalk.data.survey import Survey, period
from bayesalk.errors import InputError, require_number, warn

WeightSource: TypeAlias = BiologyFit | tuple[float, float] | None

MODELS: dict[str, type[BiologyModel]] = {
    "weight": WeightModel,
    "maturity": MaturityModel,
    "sex": SexModel,
}
UNSAMPLED_SHARE = 0.2
"""A warning is due if more of the catch than this lies where a model has no fish."""


def check_sources(weight: WeightSource, maturity: BiologyFit | None) -> None:
    """Refuse a user's ``weight=`` or ``maturity=`` that is of the wrong kind."""
    if isinstance(weight, tuple) and len(weight) == 2:
        for letter, value in zip("ab", weight, strict=True):
            require_number(f"The weight's {letter}", value, above=True)
        if not (1 < weight[1] < 5 and 1e-7 < weight[0] * 30 ** (weight[1] - 3) < 2e-4):
            raise InputError(
                f"weight={weight} is no fish's shape. Give a and b for kg and cm, such as "
                "(1e-5, 3). Divide an a for grams by 1,000."
            )
        weight = None
    for name, fit in {"weight": weight, "maturity": maturity}.items():
        if fit is not None and not (isinstance(fit, BiologyFit) and fit.definition.name == name):
            pair = ", or a pair (a, b)" * (name == "weight")
            raise InputError(
                f"{name} must be the result of {MODELS[name].__name__}(...).fit(){pair}."
            )


class Biology:
    """Weight, maturity and sex at length and age, for the catch of one survey.

    With no `ages`, they are at length alone.

    Attributes
    ----------
    notes, failed_checks : list of str
        Those of the models that have been used so far.
    """

    def __init__(
        self,
        survey: Survey,
        ages: Ages | None,
        seed: int,
        weight: WeightSource = None,
        maturity: BiologyFit | None = None,
    ) -> None:
        self._survey, self._ages, self._seed = survey, ages, seed
        self._given = {"weight": weight, "maturity": maturity}
        self._fits: dict[tuple[str, bool], BiologyFit] = {}
        self.notes: list[str] = []
        self.failed_checks: list[str] = []

    def needs_sex(self, name: str) -> bool:
        """Tell whether the user gave a fit that only predicts for a known sex."""
        given = self._given.get(name)
        return isinstance(given, BiologyFit) and given.definition.scope.by_sex

    def at_each_age(self, name: str, rows: pd.DataFrame, sex: str | None) -> Iterator[Floats]:
        """Yield the mean length, weight, maturity or share of females, as (row, draw or 1)."""
        given, size = self._given.get(name), self._ages.size if self._ages else 1
        if name == "length":
            return repeat(rows[["middle"]].to_numpy(), size)
        if isinstance(given, tuple):
            self._note(f"A fish weighs {given[0]:g} cm^{given[1]:g} kg, which is taken as exact.")
            lower = rows[["length"]].to_numpy()
            return repeat(class_mean_weight(*given, lower, self._survey.class_width), size)
        fit = self._fit(name, sex is not None and given is None)
        by_age = fit.at_each_age(rows.assign(sex=sex), DRAWS)
        ages = fit.definition.ages
        return islice(by_age, ages.size - size, None) if ages else repeat(next(by_age), size)

    def _fit(self, name: str, by_sex: bool) -> BiologyFit:
        if (name, by_sex) not in self._fits:
            if isinstance(fit := self._given.get(name), BiologyFit):
                self._require_match(fit)
            else:
                seed = own_seed(self._seed, self._survey, list(MODELS).index(name))
                model = MODELS[name](self._survey, self._ages, age=bool(self._ages), sex=by_sex)
                fit = model.fit(seed=seed, progress=False)
            self._fits[name, by_sex] = fit
            self.record(fit)
        return self._fits[name, by_sex]

    def record(self, fit: BiologyFit) -> None:
        """Take on the notes and the failed checks of a fit that is used."""
        for note in (*fit.definition.notes, *fit.edit_notes):
            self._note(note)
        name = fit.definition.name
        self.failed_checks += [f"The model of {name}: {c.message}" for c in fit.check().failed]
        self._check_reach(fit)

    def _note(self, message: str, is_caution: bool = False) -> None:
        if message not in self.notes:
            self.notes.append(message)
            if is_caution:
                warn(f"{self._survey.title}: {message}")

    def _require_match(self, fit: BiologyFit) -> None:
        survey, fitted = self._survey, fit.definition
        if fitted.species != survey.species:
            raise InputError(f"{survey.title} cannot use the fit of {fitted.title}. Fit its own.")
        own, ages = fitted.ages, self._ages
        if own and not ages:
            raise InputError(
                f"The fit of {fitted.title} needs ages, which an index by length has not. Fit it "
                "with age=False."
            )
        if own and ages and (own.plus != ages.plus or own.youngest > ages.youngest):
            raise InputError(
                f"The fit of {fitted.title} has ages {fitted.ages}, but the index of "
                f"{survey.title} has {ages}. Fit it with ages={tuple(ages)}."
            )
        if period(survey.year, survey.quarter) not in set(fitted.data["survey"]):
            self._note(
                f"The fit of {fitted.title} has no fish of this survey, which can bias the result "
                "by more than the interval allows for.",
                is_caution=True,
            )

    def _check_reach(self, fit: BiologyFit) -> None:
        survey, fish, name = self._survey, fit.definition.data, fit.definition.name
        if not (total := survey.cpue.sum()):
            return
        shortest, longest = fish["length"].min(), fish["length"].max()
        outside = {
            "lies in areas": survey.cpue[~survey.hauls["stratum"].isin(fish["stratum"])],
            "has lengths": survey.cpue[:, (survey.lengths < shortest) | (survey.lengths > longest)],
        }
        for where, catch in outside.items():
            if (share := float(np.sum(catch) / total)) > UNSAMPLED_SHARE / 4:
                self._note(
                    f"{share:.0%} of the catch {where} with no fish of known {name}, so that is "
                    "extrapolated there, and the interval may be too narrow.",
                    is_caution=share > UNSAMPLED_SHARE,
                )
