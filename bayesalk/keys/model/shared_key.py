"""A key that several surveys share, laid over the catch of one of them."""

import hashlib
from collections.abc import Iterator, Mapping
from copy import copy
from functools import cached_property

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Bools, Floats
from bayesalk._utils.notes import Note
from bayesalk.data.ages import Ages
from bayesalk.errors import InputError, counted, warn
from bayesalk.keys.base import FLATTERS_CONSISTENCY
from bayesalk.keys.model.key import SurveyModelKey
from bayesalk.keys.model.shared import SharedDefinition
from bayesalk.keys.model.shared_readers import NOT_GIVEN
from bayesalk.lgm.covariates import as_names
from bayesalk.lgm.posterior import Posterior

FEW_OTOLITHS = 0.25
"""A survey with less than this share of the usual survey's aged fish gets a note."""


NO_REFIT = (
    "refit does not apply to a key that several surveys share, as it would leave out the error of "
    "what the other years lend. Leave it out: the posterior draws hold that error."
)


def digest_of(posterior: Posterior) -> str:
    """Name a fit by its draws, which stay the same in a saved fit."""
    variables = posterior.variables
    draws = np.ascontiguousarray(variables.get("intercept", variables[min(variables)]), "<f8")
    return hashlib.sha256(draws.tobytes()).hexdigest()[:12]


class SurveySharedKey(SurveyModelKey):
    """A shared key over one survey. Its `otoliths` are that survey's alone."""

    _definition: SharedDefinition

    @cached_property
    def is_own(self) -> Bools:
        """Which cells of the key's sample belong to the survey."""
        definition, survey = self._definition, self.survey
        return definition.is_of(definition.sample.cells, survey.year, survey.quarter)

    @property
    def is_fitted(self) -> bool:
        """Whether the survey is among those of the key, with or without aged fish."""
        scope, survey = self._definition.scope, self.survey
        return (survey.year, scope.quarter_of(survey.quarter)) in scope.surveys

    def _ages_for(self, ages: tuple[int, int] | None) -> Ages:
        """By default, leave out the ages that the quarter does not have."""
        scope, whole = self._definition.scope, self._definition.sample.ages
        own = Ages(scope.youngest[scope.quarter_of(self.survey.quarter)], whole.plus)
        return own if ages is None or Ages.of(ages) == own else super()._ages_for(ages)

    def _placed(self, rows: pd.DataFrame) -> pd.DataFrame:
        at_mean = {name: "" for name in self._definition.readers if name in self._at_mean}
        return self._definition.placed(rows.assign(**self._period)).assign(**at_mean)

    @property
    def _period(self) -> dict[str, int | None]:
        lacking = [name for name in self._definition.readers if name not in self.survey.hauls]
        return {"year": self.survey.year, "quarter": self.survey.quarter, **dict.fromkeys(lacking)}

    @property
    def ages_read(self) -> pd.Series:
        """See `SurveyKey.ages_read`."""
        fish = self._definition.sample.fish
        return fish["age"][self._definition.is_of(fish, self.survey.year, self.survey.quarter)]

    def _require_match(self) -> None:
        definition, survey, scope = self._definition, self.survey, self._definition.scope
        self._require_species(scope.species)
        if not (self.is_fitted and scope.species):
            self._require_same_classes()
        self.shared_fit = digest_of(self._posterior)
        self.notes.append(
            f"The key is shared by {scope}. That ties the errors of those years together, and a "
            "new year will revise this index."
        )
        if definition.spec.cohorts:
            self.notes.append(FLATTERS_CONSISTENCY)
        self.notes += self._reader_notes()
        aged, usual = len(self.ages_read), definition.aged.replace(0, np.nan).median()
        if aged < FEW_OTOLITHS * usual:
            note = (
                f"The key has {'only ' + counted(aged, 'aged fish') if aged else 'no aged fish'} "
                f"from this survey, so its ages come {'mostly ' * bool(aged)}"
                "from the other years. The interval allows for that, if this year is no more "
                "unusual than they were."
            )
            self.notes.append(Note(note, "other years"))
        if not self.is_fitted and len(survey.fish):
            caution = (
                f"The key was fitted to {scope} without {survey.title}, so it does not use that "
                f"survey's {counted(len(survey.fish), 'aged fish')}. Fit it again with the survey."
            )
            self.notes.append(caution)
            warn(caution)

    def _reader_notes(self) -> Iterator[str]:
        hauls = self.survey.hauls[self.survey.cpue.any(axis=1)]
        for column in set(self._definition.readers) - set(self._at_mean):
            names = as_names(hauls.reindex(columns=[column])[column])
            fitted = set(self._definition.sample.cells[column])
            if (unnamed := int((names == "").sum())) and NOT_GIVEN not in fitted:
                yield (
                    f"The key has an effect of {column}, which is not given for "
                    f"{counted(unnamed, 'haul')} with catch. It is taken from the aged fish of the "
                    "haul, or else from those nearby."
                )
            if new := sorted(set(names) - fitted - {""}):
                yield (
                    f"The key has no aged fish of the {column} {', '.join(new)}, so its effect is "
                    "drawn from the spread among the others."
                )

    def _cells(self) -> tuple[pd.DataFrame, Floats]:
        sample, survey = self._definition.sample, self.survey
        names = survey.hauls.index.to_series().astype(str)
        rows = pd.DataFrame({"haul": names.to_numpy(), **self._period})
        placed = self._definition.scope.placed(rows)["haul"]
        cells = sample.cells[self.is_own]
        as_given = cells["haul"].map(dict(zip(placed, names, strict=True))).fillna(cells["haul"])
        return cells.assign(haul=as_given), sample.counts[self.is_own]

    def for_rebuilding(self) -> SurveyModelKey:
        """Refuse, since a refit of one survey would take the other years' ages as known."""
        raise InputError(NO_REFIT)

    def cpue_under(self, variables: Mapping[str, Floats]) -> Floats:
        """Return the catch per unit effort by (draw, haul, age) under other draws, or modes."""
        hauls = len(self.survey.cpue)
        whole = self._definition.at_age(variables, self._rows, self.numbers, self.haul, hauls)
        return whole.totals[..., -self.ages.size :]

    def without_draws(self) -> "SurveySharedKey":
        """Return a copy for `cpue_under`, which is small enough to send to workers."""
        _ = self.cpue
        light = copy(self)
        light.draws = None
        del light._posterior
        return light
