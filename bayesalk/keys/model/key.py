"""A fitted model laid over a survey's catch."""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cached_property

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk.data.ages import Ages
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, warn
from bayesalk.keys.base import SurveyKey, haul_strata
from bayesalk.keys.model.checks import check_catch, too_long
from bayesalk.keys.model.definition import KeyDefinition, Origin
from bayesalk.keys.model.spec import Spec
from bayesalk.keys.otoliths import Otoliths
from bayesalk.lgm.posterior import Posterior
from bayesalk.lgm.refit import Refitter

LENGTHS_TO_TELL = 10
"""So many distinct lengths do not all fall on a wider grid by chance."""


def catch_rows(
    survey: Survey, spec: Spec, covariates: Sequence[str], at_mean: tuple[str, ...] = ()
) -> pd.DataFrame:
    """Return a row for each haul and length with catch, with the covariates checked."""
    hauls, has_catch = survey.hauls.rename_axis("haul").reset_index(), survey.cpue.any(axis=1)
    if lacking := [name for name in covariates if name not in hauls and name not in at_mean]:
        raise InputError(
            f"{survey.title}: the key reads {lacking[0]!r}, which the hauls do not have. Add it by "
            f"with_covariates, or age the catch by fit.at_mean({lacking[0]!r})."
        )
    hauls = spec.with_covariates(hauls[has_catch], "hauls", at_mean)
    if (unplaced := hauls["lat"].isna()).any():
        raise InputError(
            f"{survey.title}: haul {hauls['haul'][unplaced].iloc[0]} has catch but no position. "
            "Give it one, or use the area key."
        )
    haul, length = np.nonzero(survey.cpue[has_catch])
    rows = (
        hauls.reindex(columns=["haul", "lat", "lon", *covariates]).iloc[haul].reset_index(drop=True)
    )
    return rows.assign(length=survey.lengths[length])


class KeyRefitter(Refitter):
    """Refits a key to other otoliths."""

    definition: KeyDefinition

    def variables(
        self, counts: Floats, rng: np.random.Generator | None = None
    ) -> dict[str, Floats]:
        """Return the mode for each replicate of `counts`, which are (cell, age, replicate).

        In a shared key a year with few otoliths is pulled towards the others, and no resampling of
        otoliths shows the error of that. With `rng` it is added, as `Refitter.modes` describes.
        """
        of, departures = self.definition.likelihood_of, getattr(self.definition, "departures", ())
        return self.modes(map(of, counts.transpose(2, 0, 1)), of(counts.mean(2)), departures, rng)


class SurveyModelKey(SurveyKey):
    """The model key over one survey."""

    name, by_haul, is_slow = "model", True, True

    def __init__(
        self,
        definition: KeyDefinition,
        posterior: Posterior,
        survey: Survey,
        ages: tuple[int, int] | None,
        at_mean: tuple[str, ...] = (),
    ) -> None:
        super().__init__(survey, definition.sample.ages)
        self._definition, self._posterior, self._at_mean = definition, posterior, at_mean
        self.ages = self._ages_for(ages)
        self.model = f"The key's model {definition.spec.name!r}: {definition.spec.as_formula}"
        self._require_match()
        columns = [name for name in definition.covariates if name not in self._period]
        reads_sex = "sex" in columns and "sex" not in at_mean
        rows = catch_rows(survey, definition.spec, columns, (*at_mean, *["sex"] * reads_sex))
        if reads_sex:
            sexed = self.split_by_sex()
            rows = rows.iloc[sexed.pair].reset_index(drop=True).assign(sex=sexed.sex)
        self._rows = self._placed(rows)
        placed = self._rows, self.numbers, self.haul, len(survey.cpue)
        aged = definition.at_age(posterior.variables, *placed, too_long(definition, self._rows))
        self.draws, self.mean_key = (self._own_ages(a, -1) for a in (aged.totals, aged.mean_key))
        self.failed_checks += check_catch(definition, aged, self._rows, self.numbers)
        self.notes += [f"Every haul has the mean effect of {column}." for column in at_mean]
        if definition.misreading is not None:
            self.notes.append("The index is at true age, with the misreading taken as known.")

    @property
    def ages_read(self) -> pd.Series:
        """See `SurveyKey.ages_read`."""
        return self._definition.sample.fish["age"]

    def _require_same_classes(self) -> None:
        """A length stands for its class, so other classes than the fit's would shift every age."""
        fitted, lengths = self._definition.sample.lengths, self.survey.lengths
        if len(lengths) < 2:
            return
        width = lengths[1] - lengths[0]
        classes = np.rint(fitted / width).astype(int)
        step = np.gcd.reduce(np.diff(classes)) if len(classes) >= LENGTHS_TO_TELL else 1
        if step > 1 or not np.allclose(classes * width, fitted):
            raise InputError(
                f"{self.survey.title} has length classes of {width:g} cm, but the key was fitted "
                f"to {'wider' if step > 1 else 'finer'} ones, so it would shift every age. Fit it "
                "to the survey, or to the lower bounds of the survey's classes."
            )

    @property
    def _period(self) -> dict[str, int | None]:
        """The columns that the key reads from the survey itself, and not from its hauls."""
        return {}

    def _placed(self, rows: pd.DataFrame) -> pd.DataFrame:
        return rows

    def _own_ages(self, values: Floats, axis: int) -> Floats:
        """Cut values at the fit's ages to this survey's, or give its younger ages 0."""
        values = np.moveaxis(values, axis, 0)[-self.ages.size :]
        if lacking := self.ages.size - len(values):
            values = np.concatenate([np.zeros((lacking, *values.shape[1:]), values.dtype), values])
        return np.moveaxis(values, 0, axis)

    def _ages_for(self, ages: tuple[int, int] | None) -> Ages:
        if ages is not None and Ages.of(ages) != self.ages:
            if not self._period and self.survey.ages_with_fish(ages) == self.ages:
                return Ages.of(ages)
            raise InputError(
                f"The key was fitted for ages {self.ages}, not {Ages.of(ages)}. "
                "Leave the ages out, or fit it again with those."
            )
        return self.ages

    def _require_species(self, species: str | None) -> None:
        if species and species != self.survey.species:
            raise InputError(
                f"The key was fitted to {species}, and cannot give ages to "
                f"{self.survey.species}. Fit a key to {self.survey.title}."
            )

    def _require_match(self) -> None:
        survey, origin = self.survey, self._definition.origin
        self._require_species(origin.species if origin else None)
        is_own = origin == Origin(survey.species, survey.year, survey.quarter)
        if not is_own:
            self._require_same_classes()
        if origin and not is_own:
            caution = (
                f"The key was fitted to {origin}. It carries that survey's year classes and growth "
                f"into {survey.title}, a bias that the interval does not include."
            )
            self.notes.append(caution)
            warn(caution)

    def _cells(self) -> tuple[pd.DataFrame, Floats]:
        """Return the cells of `otoliths`, and their counts at all the fit's ages."""
        return self._definition.sample.cells, self._definition.sample.counts

    @cached_property
    def otoliths(self) -> Otoliths:
        """See `SurveyKey.otoliths`. A length that the catch lacks puts a cell outside the index."""
        (cells, counts), survey = self._cells(), self.survey
        names = cells["haul"].to_numpy(object)
        haul = survey.hauls.index.get_indexer(names)
        length = np.searchsorted(survey.lengths, cells["length"], "right") - 1
        haul[length < 0] = -1
        counts = self._own_ages(counts, 1)
        return Otoliths(names, haul, haul_strata(survey)[haul], length.clip(0), counts)

    def posterior_key(self) -> Iterator[tuple[slice, Floats]]:
        """See `SurveyKey.posterior_key`."""
        for pairs, key in self._definition.key(self._posterior.variables, self._rows):
            yield pairs, self._own_ages(key, 0)

    def borrowed(self) -> Floats:
        """See `SurveyKey.borrowed`: every length that was not aged in its own haul."""
        cells = self.otoliths
        is_aged = np.zeros(self.survey.cpue.shape, bool)
        is_aged[cells.haul[cells.haul >= 0], cells.length[cells.haul >= 0]] = True
        return np.where(is_aged[self.haul, self.length, None], 0, self.mean_key)

    @cached_property
    def _refitter(self) -> KeyRefitter:
        return KeyRefitter(self._definition, self._posterior)

    def for_rebuilding(self) -> "SurveyModelKey":
        """See `SurveyKey.for_rebuilding`."""
        # These are cached, and are all that a refit needs of the draws.
        _ = self.cpue, self._refitter, self.offset
        light = copy(self)
        light.draws = None
        del light._posterior
        return light

    def rebuilt(self, counts: Floats) -> Floats:
        """See `SurveyKey.rebuilt`.

        The coefficients go to their mode, and the hyperparameters stay at the fit's.
        """
        variables = self._refitter.variables(counts[:, -self._definition.sample.ages.size :])
        return self._own_ages(self._definition.key_draws(variables, self._rows).swapaxes(0, 1), 1)
