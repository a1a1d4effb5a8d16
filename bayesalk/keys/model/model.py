"""The model key as the user meets it."""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import partial
from os import PathLike
from typing import Any

import pandas as pd

from bayesalk._utils.arrays import Bools
from bayesalk.data.ages import Ages
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, counted
from bayesalk.keys.model.definition import KeyDefinition
from bayesalk.keys.model.fit import ALKFit
from bayesalk.keys.model.inputs import of_surveys, of_table
from bayesalk.keys.model.links import LStar
from bayesalk.keys.model.shared import SharedDefinition
from bayesalk.keys.model.spec import Spec, load_spec, parsed
from bayesalk.lgm import Model, Term
from bayesalk.spatial.mesh import Mesh, as_mesh


class ALKModel(Model[ALKFit]):
    """A spatial continuation-ratio age-length key. Print it to see its terms and priors.

    For each age a below the plus group, the logit of ``P(age = a | age >= a)`` is a smooth
    function of length, plus a Matérn field of position, plus an effect of the haul. The form is
    that of Berg and Kristensen (2012), with a Gaussian field in place of their spatial spline.

    Several surveys of one species get one key. They share the length curves and the field, and
    each departs from those by effects of year and cohort and by a field of its own. A survey with
    few or no aged fish takes its key from the others.

    Parameters
    ----------
    data : Survey, list of Survey or DataFrame
        A DataFrame has one row per fish, with ``haul``, ``lat`` and ``lon`` in degrees, ``length``
        as the lower bound of its class in cm, ``age`` in years, and any covariates. For
        ``"cohort"`` it also has ``year``, and ``quarter`` where there are two.
    spec : str, path or Spec, optional
        As for `load_spec`. By default ``"spatial"``, and for several surveys ``"cohort"``.
    ages : (int, int), optional
        The youngest age and the plus group. Ages outside fold into the end groups. By default
        the design's setting for the species, or else what the sample can support.
    formula : str, optional
        The terms, such as ``"age ~ s(length) + field() + (1 | haul)"``, which is the default key.
        `spec` then gives only the form, the ageing error and the priors.
    mesh : int or Mesh, optional
        A number of vertices or a mesh, for sparse SPDE fields in place of the HSGP basis.
    terms : sequence of bayesalk.lgm.Term, optional
        Further terms, which may read any column of the hauls or of the fish.
    priors : dict, optional
        Priors of hyperparameters by name, in place of the specification's. Each is a PyMC
        distribution of positive values, such as ``pm.Gamma.dist(2, 4)``, or a `bayesalk.lgm` prior.

    Attributes
    ----------
    spec : Spec
    ages : Ages

    References
    ----------
    Berg, C. W. and Kristensen, K. (2012). Spatial age-length key modelling using continuation ratio
    logits. Fisheries Research 129, 119-126.

    Rue, H., Martino, S. and Chopin, N. (2009). Approximate Bayesian inference for latent Gaussian
    models by using integrated nested Laplace approximations. Journal of the Royal Statistical
    Society B 71, 319-392.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayesalk as ba
    >>> survey = ba.simulate_survey(ba.Scenario(hauls=100)).survey
    >>> fit = ba.ALKModel(survey).fit()
    >>> fish = pd.DataFrame({"length": [18, 36, 52], "lat": 56.5, "lon": 3.0})
    >>> fit.predict(fish).to_numpy().argmax(axis=1) + 1  # the most probable ages
    array([1, 2, 3])
    """

    fit_class = ALKFit
    definition: KeyDefinition
    _survey: Survey | None = None

    def __init__(
        self,
        data: Survey | Sequence[Survey] | pd.DataFrame,
        spec: str | PathLike[str] | Spec | None = None,
        ages: tuple[int, int] | None = None,
        *,
        formula: str | None = None,
        mesh: Mesh | int | None = None,
        terms: Sequence[Term] = (),
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        is_several = isinstance(data, list | tuple) and len(data) > 1
        spec = ("cohort" if is_several else "spatial") if spec is None else spec
        source, spec = spec.name if isinstance(spec, Spec) else str(spec), load_spec(spec)
        if formula is not None:
            spec = spec.replace(name=str(parsed(formula)), description="", formula=formula)
        if is_several and spec.formula and not spec.years:
            spec = spec.replace(years=load_spec("cohort").model_dump()["years"])
        if mesh is not None and not spec.field:
            raise InputError(f"{spec.as_formula} has no field. Add field(), or leave mesh out.")
        if isinstance(data, pd.DataFrame) or not isinstance(data, Survey | list | tuple):
            gather = partial(of_table, data)
        else:
            gather = partial(of_surveys, [data] if isinstance(data, Survey) else data)
            self._survey = next(iter([data] if isinstance(data, Survey) else data), None)
        kind: Any = SharedDefinition if spec.years else KeyDefinition
        try:
            spec.as_formula.require_limits()
            fish, groups, origin, self._places = gather(spec, ages)
            fish = spec.with_covariates(fish, "aged fish")
            mesh = None if mesh is None else as_mesh(mesh, self._places)
            super().__init__(kind(spec, fish, groups, origin, self._places, mesh, terms, priors))
        except InputError as error:
            raise InputError(f"{'' if spec.formula else f'{source}: '}{error}") from None

    def add_results(self) -> None:
        """See `Model.add_results`: ``index``, if the key is of one survey and reads its hauls."""
        from bayesalk.keys.model.graph import add_index

        if self._survey is not None and not self.spec.years:
            add_index(self.definition, self._survey)

    def subset(self, is_kept: Bools) -> "ALKModel":
        """Return the unedited model of some of the fish, whose field covers the same places."""
        fish, model = self.definition.sample.fish[is_kept].reset_index(drop=True), copy(self)
        model.definition, model._graph = self.definition.with_fish(fish, self._places), None
        return model

    @property
    def spec(self) -> Spec:
        """The terms and priors."""
        return self.definition.spec

    @property
    def formula(self) -> str:
        """The formula that was given, or that the specification stands for."""
        return str(self.definition.formula)

    @property
    def ages(self) -> Ages:
        """The age groups."""
        return self.definition.sample.ages

    def describe(self) -> list[str]:
        """See `Model.describe`."""
        definition, sample = self.definition, self.definition.sample
        lines = [
            "Age-length key"
            + f" {self.spec.name!r}" * (self.spec.name != self.formula)
            + (f" for {definition.subject}" if definition.subject else ""),
            f"{counted(len(sample.fish), 'fish')} from {counted(len(sample.hauls), 'haul')}, "
            f"ages {self.ages}",
            f"Formula: {self.formula}",
            f"Family: {self.spec.form}",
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
