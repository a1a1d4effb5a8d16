"""How each of several surveys gets its key."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Self

from bayesalk.data.ages import Ages
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, require_choice
from bayesalk.inference.diagnostics import METHODS
from bayesalk.keys.area import AreaKey
from bayesalk.keys.base import Key
from bayesalk.keys.haul import HaulKey
from bayesalk.keys.model.fit import ALKFit, KeyAtMean
from bayesalk.keys.model.model import ALKModel
from bayesalk.keys.model.spec import Spec, load_spec
from bayesalk.keys.named import as_key
from bayesalk.series.ages import SeriesName, common_ages


@dataclass(frozen=True)
class KeyRecipe:
    """One `key` for every survey, or a `spec` that is fitted to each or to all together."""

    key: Key | Spec
    method: str
    ages: Ages | None
    at_mean: tuple[str, ...]
    seed: int

    @classmethod
    def of(
        cls,
        key: Key | str,
        spec: str | PathLike[str] | Spec | None,
        ages: tuple[int, int] | None,
        seed: int,
        method: str | None = None,
        at_mean: Sequence[str] = (),
    ) -> Self:
        """Check a user's arguments."""
        covariates = (at_mean,) if isinstance(at_mean, str) else tuple(at_mean)
        if isinstance(key, str):
            require_choice("key", key, ["model", "area", "haul"])
        if key != "model" and (spec is not None or method is not None or covariates):
            raise InputError("spec, method and at_mean apply to key='model'. Leave them out.")
        require_choice("method", method or "laplace", METHODS)
        chosen = load_spec(spec or "spatial") if key == "model" else as_key(key)
        groups = None if ages is None else Ages.of(ages)
        return cls(chosen, method or "laplace", groups, covariates, seed)

    @property
    def is_fitted(self) -> bool:
        """Whether each survey has a model fitted to it."""
        return isinstance(self.key, Spec) and not self.key.years

    @property
    def shared_fit(self) -> ALKFit | None:
        """The fit, if the key is one that has been fitted to several surveys."""
        fit = self.key.fit if isinstance(self.key, KeyAtMean) else self.key
        return fit if isinstance(fit, ALKFit) and fit.spec.years else None

    @property
    def is_shared(self) -> bool:
        """Whether the surveys of a species share one model key, fitted or not."""
        return bool(self.key.years if isinstance(self.key, Spec) else self.shared_fit)

    def fitted_to_all(self, surveys: Sequence[Survey]) -> Self:
        """Fit a shared key to the surveys of one species, unless it has been fitted."""
        if not isinstance(self.key, Spec):
            return self
        fit = ALKModel(list(surveys), self.key, self.ages).fit(self.method, seed=self.seed)
        return replace(self, key=fit.at_mean(*self.at_mean) if self.at_mean else fit)

    def for_each(
        self,
        surveys: Sequence[Survey],
        kept: Mapping[SeriesName, Ages] | None = None,
        across_quarters: bool = False,
    ) -> list[Self]:
        """Return a recipe for each survey, such that a series has one set of ages.

        The other arguments are those of `common_ages`. A key that is already fitted has its own.
        A key that the surveys are to share is fitted here, once for each species.
        """
        if self.is_shared:
            fitted = {name: self.fitted_to_all(own) for name, own in by_species(surveys).items()}
            return [fitted[survey.species] for survey in surveys]
        is_open = self.ages is None and isinstance(self.key, Spec | AreaKey | HaulKey)
        is_model = isinstance(self.key, Spec)
        changed = common_ages(surveys, kept, across_quarters, is_model) if is_open else {}
        return [replace(self, ages=changed.get(survey.title, self.ages)) for survey in surveys]

    def fitted_anew(self, survey: Survey) -> Self:
        """Turn a fit to this survey into the recipe for it. Any other key stays as it is."""
        key = self.key
        fit, at_mean = (key.fit, key.covariates) if isinstance(key, KeyAtMean) else (key, ())
        if not isinstance(fit, ALKFit) or fit.run.edited:
            return self
        if fit.definition.origin != (survey.species, survey.year, survey.quarter):
            return self
        return replace(self, key=fit.spec, ages=self.ages or fit.ages, at_mean=at_mean)

    def key_for(self, survey: Survey, progress: bool = False) -> Key:
        """Return a survey's key. It is not fitted to a youngest age that no fish had."""
        if not isinstance(self.key, Spec):
            return self.key
        model = ALKModel(survey, self.key, self.ages and survey.ages_with_fish(self.ages))
        fit = model.fit(self.method, seed=self.seed, progress=progress)
        return fit.at_mean(*self.at_mean) if self.at_mean else fit


def by_species(surveys: Sequence[Survey]) -> dict[str, list[Survey]]:
    """Group surveys by their species."""
    species = dict.fromkeys(survey.species for survey in surveys)
    return {name: [survey for survey in surveys if survey.species == name] for name in species}


def as_surveys(surveys: Survey | Sequence[Survey]) -> list[Survey]:
    """Check one survey or several, which must differ in species, year or quarter."""
    listed = list(surveys) if isinstance(surveys, Sequence) else [surveys]
    if not listed or not all(isinstance(survey, Survey) for survey in listed):
        raise InputError("Give a survey from read_survey, or a list of them from read_surveys.")
    titles = [survey.title for survey in listed]
    if twice := [title for title in titles if titles.count(title) > 1]:
        raise InputError(f"{twice[0]} is among the surveys twice. Give each once.")
    return listed
