"""The model key as the user meets it."""

from collections.abc import Mapping, Sequence
from copy import copy
from os import PathLike
from typing import Any

import pandas as pd

from bayesalk._utils.arrays import Bools
from bayesalk.alk.definition import KeyDefinition, Origin
from bayesalk.alk.fit import ALKFit
from bayesalk.alk.links import LStar
from bayesalk.alk.sample import FISH_COLUMNS, checked_frame
from bayesalk.alk.spec import Spec, load_spec
from bayesalk.data.ages import Ages
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, counted, warn
from bayesalk.keys.otoliths import fish_with_known_group
from bayesalk.lgm import Model, Term
from bayesalk.lgm.covariates import with_covariates


class ALKModel(Model[ALKFit]):
    """A spatial continuation-ratio age-length key. Print it to see its terms and priors.

    For each age a below the plus group, the logit of ``P(age = a | age >= a)`` is a smooth
    function of length, plus a Matérn field of position, plus an effect of the haul. The form is
    that of Berg and Kristensen (2012), with a Gaussian field in place of their spatial spline.

    Parameters
    ----------
    data : Survey or DataFrame
        A DataFrame has one row per fish, with ``haul``, ``lat`` and ``lon`` in degrees, ``length``
        as the lower bound of its class in cm, ``age`` in years, and any covariates.
    spec : str, path or Spec, default "spatial"
        As for `load_spec`.
    ages : (int, int), optional
        The youngest age and the plus group. Ages outside fold into the end groups. By default
        the design's setting for the species, or else what the sample can support.
    terms : sequence of bayesalk.lgm.Term, optional
        Further terms, which may read any column of the hauls or of the fish.
    priors : dict, optional
        Priors of hyperparameters by name, in place of the specification's. Each is a PyMC
        distribution of positive values, such as ``pm.Gamma.dist(2, 4)``, or a `bayesalk.lgm` prior.

    Attributes
    ----------
    spec : Spec
    ages : Ages
    """

    fit_class = ALKFit
    definition: KeyDefinition

    def __init__(
        self,
        data: Survey | pd.DataFrame,
        spec: str | PathLike[str] | Spec = "spatial",
        ages: tuple[int, int] | None = None,
        *,
        terms: Sequence[Term] = (),
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        source, spec = spec.name if isinstance(spec, Spec) else str(spec), load_spec(spec)
        if isinstance(data, Survey):
            groups = data.age_groups(ages)
            fish, hauls = _usable_fish(data, groups, spec), data.hauls.rename_axis("haul")
            # What the hauls lack is refused now, and not after the fit.
            of_hauls = {k: v for k, v in spec.covariates.items() if k in hauls or k not in fish}
            fished = hauls[data.cpue.any(axis=1)].reset_index()
            with_covariates(fished, of_hauls, "hauls", source)
            places = pd.concat([hauls, fish])[["lat", "lon"]].dropna().drop_duplicates()
            origin = Origin(data.species, data.year, data.quarter)
        else:
            fish = checked_frame(data, FISH_COLUMNS)
            if fish.empty:
                raise InputError("The table has no rows. Give one row per aged fish.")
            groups = Ages.supported_by(fish["age"]) if ages is None else Ages.of(ages)
            places, origin = fish[["lat", "lon"]].drop_duplicates(), None
        fish, self._places = with_covariates(fish, spec.covariates, "aged fish", source), places
        try:
            super().__init__(KeyDefinition(spec, fish, groups, origin, places, None, terms, priors))
        except InputError as error:
            raise InputError(f"{source}: {error}") from None

    def subset(self, is_kept: Bools) -> "ALKModel":
        """Return the unedited model of some of the fish, whose field covers the same places."""
        old, model = self.definition, copy(self)
        fish = old.sample.fish[is_kept].reset_index(drop=True)
        model.definition = KeyDefinition(
            old.spec,
            fish,
            self.ages,
            old.origin,
            self._places,
            old.mesh,
            old.own_terms,
            old.own_priors,
        )
        model._graph = None
        return model

    @property
    def spec(self) -> Spec:
        """The terms and priors."""
        return self.definition.spec

    @property
    def ages(self) -> Ages:
        """The age groups."""
        return self.definition.sample.ages

    def describe(self) -> list[str]:
        """See `Model.describe`."""
        definition, sample = self.definition, self.definition.sample
        lines = [
            f"Age-length key {self.spec.name!r}"
            + (f" for {definition.origin}" if definition.origin else ""),
            f"{counted(len(sample.fish), 'fish')} from {counted(len(sample.hauls), 'haul')}, "
            f"ages {self.ages}",
            f"{definition.link.logit} = {_formula(definition.terms)}",
        ]
        if isinstance(definition.link, LStar):
            lines.append(f"l* = {definition.link.l_star:g} cm")
        lines += definition.describe()
        if self.spec.misreading:
            table = self.spec.misreading.table(self.ages).to_string(float_format="{:.2f}".format)
            lines += ["The true age is read with these chances:", *table.splitlines()]
        return lines


def _formula(terms: list[Term]) -> str:
    factors = {term.multiplies: f" (1 + {term.name}[a])" for term in terms if term.multiplies}
    return " + ".join(f"{t.name}[a]{factors.get(t.name, '')}" for t in terms if not t.multiplies)


def _usable_fish(survey: Survey, ages: Ages, spec: Spec) -> pd.DataFrame:
    fish = fish_with_known_group(survey, ages)
    unplaced = fish["lat"].isna() | fish["lon"].isna()
    if unplaced.all():
        raise InputError(f"{survey.title}: no aged fish has a position. Use the area key.")
    if unplaced.any():
        warn(
            f"{survey.title}: the model leaves out {counted(int(unplaced.sum()), 'aged fish')} "
            "with an area but no position. The area key uses them."
        )
    fish = fish[~unplaced]
    for name, covariate in spec.covariates.items():
        if name in fish and name in survey.hauls and covariate.missing == "refuse":
            unknown = fish[name].isna() & ~fish["haul"].isin(survey.hauls.index)
            if unknown.any():
                warn(
                    f"{survey.title}: the model leaves out {unknown.sum():,} aged fish "
                    f"with no {name}, from hauls outside the index such as "
                    f"{fish['haul'][unknown].iloc[0]}. To use them, give {name} for those hauls."
                )
            fish = fish[~unknown]
    return fish.reset_index(drop=True)
