"""The catch model, as a user makes and fits it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayesalk._utils.notes import of_kind
from bayesalk._utils.parallel import Cluster
from bayesalk.biology.fits import WeightSource
from bayesalk.biology.model import BiologyFit
from bayesalk.biology.sex import SEXES
from bayesalk.catch import notes
from bayesalk.catch.definition import Layout
from bayesalk.catch.fit import CatchFit
from bayesalk.catch.grid import At, Grid, GridSource
from bayesalk.catch.hauls import Hauls, from_table
from bayesalk.catch.means import Samples
from bayesalk.catch.resolution import with_chosen_mesh
from bayesalk.catch.spec import AUTO, DEFAULT, CatchSpec, load_catch_spec
from bayesalk.catch.surveys import (
    UNAGED,
    before_ageing,
    from_surveys,
    haul_table,
    programmes,
    require_one_plus_group,
    with_catchabilities,
)
from bayesalk.data.ages import Ages
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, require_choice, warn
from bayesalk.index.notes import pooled_ages
from bayesalk.index.quantity import Quantity
from bayesalk.keys.area import AreaKey
from bayesalk.keys.base import Key
from bayesalk.keys.haul import HaulKey
from bayesalk.keys.model.spec import Spec
from bayesalk.lgm import Fit, Model, Parts, Term
from bayesalk.lgm.posterior import Posterior
from bayesalk.series.catch_at_age import AgedCatch, aged_catches
from bayesalk.series.recipe import KeyRecipe, as_surveys
from bayesalk.spatial.box import Box
from bayesalk.spatial.mesh import Mesh

KEY_REPLICATES = 200
MANY_HAULS = 1000


class CatchModel(Model[CatchFit]):
    """A model of the catch of every haul over many years, which gives a model-based index.

    Each age or other response has the terms of a formula. Without one, they are a free effect for
    each year, a spatial field, a field of local trends, a field for each year, a smooth effect of
    depth, and the catchability of each ship or country. Making the model fits nothing, not even
    the keys.

    Parameters
    ----------
    data : list of Survey, DataFrame or path
        The surveys of one species, of any quarters and programmes, or a table with a row per haul.
        The table has ``year``, ``lat``, ``lon`` and each `response`, and the formula's columns. A
        named model reads ``depth``, and ``ship`` or ``country``, if the table has them. On surveys,
        a formula can read the columns of `Survey.hauls`, ``survey``, ``quarter``, ``duration`` in
        hours and ``swept_km2``. With an offset, their catch is that of the whole haul.
    spec : str, path or CatchSpec, default "delta-gamma"
        Or ``"delta-lognormal"``, ``"tweedie"`` or a TOML file. See `load_catch_spec`.
    formula : str, or a pair of str, optional
        Such as ``"kg ~ 0 + C(year) + s(depth) + offset(log(km2)) + field() + field(year)"``. The
        left side may be left out where `response` or the ages give it. A pair gives presence and a
        positive catch each its own. An offset is not part of presence.
    family : str, optional
        ``"delta-gamma"``, ``"delta-lognormal"``, ``"delta-gengamma"``, ``"tweedie"``,
        ``"negative-binomial"``, or the name of a `CatchFamily` of your own. By default `spec`'s.
    link : str, optional
        ``"poisson"`` ties the two parts of a delta family together (Thorson 2018).
    mesh : int or Mesh, optional
        The fields' mesh, or its number of vertices. By default it has 100 to 400, by the spacing of
        the hauls and the range in a quick pilot fit.
    anisotropy : bool, default False
        Let the fields' range differ by direction.
    terms : list of Term, optional
        Further terms of every part, each with the part's name before those of its variables.
    priors : dict, optional
        A `Prior` or PyMC distribution by hyperparameter: ``field_sd`` for every part,
        ``positive_field_sd`` for that part of every response, or ``age1_positive_field_sd``.
    absent_below : float, optional
        A catch below this share of its year's mean counts as absent. It is 0 for a formula, and
        0.05 for a named model.
    key : "model", "area", "haul", or a key, default "model"
        How the surveys' catch is aged. ``"model"`` fits the default key to each survey.
    ages : (int, int), optional
        The surveys' youngest age and plus group.
    response : str or list of str
        The table's columns of catch, which is per unit of effort unless the formula has an offset.
        For surveys, it selects among the columns of `catch_at_age`.
    seed : int, default 0
        The seed of the key.
    scheduler, workers : optional
        Where the keys are made, and by default the fits: as for `index_series`.
    quantity, per, spread, weight, maturity
        As for `abundance_index`. The model is then of each haul's kilograms, or of its density.
    sex : {"F", "M"}, optional
        Model the catch of this sex alone.

    Attributes
    ----------
    spec : CatchSpec
        With just the effects whose columns the hauls have.

    References
    ----------
    Berg, C. W., Nielsen, A. and Kristensen, K. (2014). Evaluation of alternative age-based methods
    for estimating relative abundance from survey data in relation to assessment models. Fisheries
    Research 151, 91-99.

    Examples
    --------
    >>> import bayesalk as ba
    >>> hauls = ba.simulate_series(years=4, hauls=100).hauls
    >>> model = ba.CatchModel(hauls, formula="age1 ~ 0 + C(year) + s(depth) + field()")
    >>> list(model.fit().index().summary())
    ['year', 'response', 'index', 'se', 'lower', 'upper']
    """

    _pooling: Sequence[str] = ()

    def __init__(
        self,
        data: Survey | Sequence[Survey] | pd.DataFrame | str | PathLike[str],
        spec: str | PathLike[str] | CatchSpec = DEFAULT,
        *,
        formula: str | Sequence[str] | None = None,
        family: str | None = None,
        link: str | None = None,
        mesh: Mesh | int | None = None,
        anisotropy: bool | None = None,
        terms: Sequence[Term] = (),
        priors: Mapping[str, Any] | None = None,
        absent_below: float | None = None,
        key: Key | KeyRecipe | str | None = None,
        ages: tuple[int, int] | None = None,
        response: str | Sequence[str] | None = None,
        seed: int = 0,
        scheduler: Any = None,
        workers: int | None = None,
        quantity: str = "numbers",
        per: str | None = None,
        spread: str | float | None = None,
        sex: str | None = None,
        weight: WeightSource = None,
        maturity: BiologyFit | None = None,
    ) -> None:
        measured = Quantity(quantity, per, sex is not None, spread, weight, maturity)
        if sex is not None:
            require_choice("sex", sex, SEXES)
        self.cluster = Cluster(scheduler, workers)
        own_mesh, vertices = (mesh, None) if isinstance(mesh, Mesh) else (None, mesh)
        chosen = load_catch_spec(
            spec,
            formula=formula,
            family=family,
            link=link,
            mesh=vertices,
            anisotropy=anisotropy,
            absent_below=absent_below,
        )
        if not isinstance(terms, Sequence) or not all(isinstance(each, Term) for each in terms):
            raise InputError("terms must be a list of lgm.Term. State the others in the formula.")
        if not isinstance(priors, Mapping | None):
            raise InputError("priors must give a prior for each name, as a dict does.")
        if left := chosen.formulas()[0].response:
            if response is not None and np.ravel(response).tolist() != [left]:
                raise InputError(f"The formula is of {left}, but response is {response}. Drop one.")
            response = left
        if isinstance(data, pd.DataFrame | str | PathLike):
            if key is not None or ages is not None:
                raise InputError("key and ages apply to surveys. For a table, give response alone.")
            if measured != Quantity():
                raise InputError(
                    "A table's responses are modelled as they are. Give no quantity, per or sex."
                )
            self.hauls, self.spec = from_table(data, response, chosen)
            table, is_ready = self.hauls.table, True
        else:
            key, groups = "model" if key is None else key, programmes(data)
            recipe = key if isinstance(key, KeyRecipe) else KeyRecipe.of(key, None, ages, seed)
            surveys, chosen = [*chain(*groups)], with_catchabilities(chosen, groups)
            _require_alike(groups, recipe, measured)
            self._aged = partial(_aged, groups, recipe, measured, sex)
            self._unaged = haul_table(surveys, chosen, measured)
            self._asked, self._seed = (response, chosen), recipe.seed
            table, self.spec = before_ageing(self._unaged, chosen)
            is_ready = not isinstance(recipe.key, Spec) and measured == Quantity()
            if recipe.ages and not is_ready:
                self._pooling = _pooling(surveys, recipe.ages)
        layout = Layout(table, self.spec, Box.around(table), None, (*terms,), {**(priors or {})})
        self._outline = layout.with_spec(self.spec, own_mesh)
        is_given = bool(own_mesh) or self.spec.mesh not in (None, AUTO)
        self._chooses_mesh = bool(self._outline.mesh) and not is_given
        self.integrates = len(table) < MANY_HAULS or bool(self._outline.mesh and self.spec.formula)
        # Building the terms refuses a bad formula now, and not after the keys have been fitted.
        if not is_ready:
            self._outline.parts(UNAGED)
        elif self._chooses_mesh:
            # A prior may be of any response.
            names = self.hauls.responses if priors else self.hauls.responses[:1]
            replace(self._outline, hauls=self.hauls.table).all_parts(names)
        else:
            _ = self.definition

    @cached_property
    def hauls(self) -> Hauls:
        """The hauls with their catch. Surveys' keys are fitted when this is first needed."""
        hauls = from_surveys(self._unaged, self._aged(self.cluster), *self._asked)
        # A Dask client may have closed by the time that a mean is asked for.
        samples = Samples(partial(self._aged, Cluster(workers=self.cluster.workers)), self._seed)
        return replace(hauls, samples=samples)

    @cached_property
    def layout(self) -> Layout:
        """All that defines the parts, with any ``mesh``."""
        layout = replace(self._outline, hauls=self.hauls.table)
        return with_chosen_mesh(layout, self.hauls.responses) if self._chooses_mesh else layout

    @cached_property
    def definition(self) -> Parts:
        """The parts of every response."""
        hauls = self.hauls
        return Parts(self.layout.all_parts(hauls.responses), hauls.table, hauls.title)

    @property
    def mesh(self) -> Mesh | None:
        """The mesh of the fields, if they have one. To choose it, any keys are fitted first."""
        return (self.layout if self._chooses_mesh else self._outline).mesh

    def add_index(self, grid: GridSource | None = None, *, at: At = None) -> None:
        """Add the deterministic ``index``, by ``index_year`` and ``response``, to `pymc_model`.

        It is each draw's sum over the grid, before `CatchFit.index` widens it and adds the key's
        error. It has no gradient. Give PyMC's functions a fit's ``trace`` to compute it.

        Parameters
        ----------
        grid, at : optional
            As for `CatchFit.index`.
        """
        from bayesalk.catch.graph import add_index

        parts: Any = self.definition.parts
        with self.pymc_model:
            add_index(parts, self.hauls.responses, Grid.of(self.layout, grid, at))

    def fit_of(self, posterior: Posterior) -> CatchFit:
        """See `Model.fit_of`."""
        parts = Fit(self.definition, posterior).parts.values()
        return CatchFit(self.hauls, self.layout, [*parts], posterior.run.seed)

    def cautions(self) -> Iterable[str]:
        """See `Model.cautions`."""
        return notes.cautions(self.hauls, self.layout)

    def describe(self) -> list[str]:
        """See `Model.describe`."""
        lines, is_aged = [f"Catch model {self.spec.name!r}"], "hauls" in vars(self)
        if is_aged:
            lines += notes.description(self.hauls, self.layout)
        else:
            lines += [*notes.statement(self._outline)]
            unset = "the priors' level" + " or the mesh, which may be finer" * self._chooses_mesh
            lines += [f"No key is fitted yet, so the catch has not yet set {unset}."]
        parts: Any = self.definition.parts if is_aged else self._outline.parts(UNAGED)
        for part in parts[-len(self._outline.formulas) :]:
            lines += [f"The terms of {part.name}, which each response has for itself:"]
            lines += part.describe()
        return [*lines, *(self.hauls.notes if is_aged else self._pooling)]

    def fit_notes(self) -> list[str]:
        """See `Model.fit_notes`. Printing a model fits no key."""
        return super().fit_notes() if "hauls" in vars(self) else []


def series_models(
    surveys: Sequence[Survey],
    recipe: KeyRecipe,
    spec: str | PathLike[str] | CatchSpec,
    **options: Any,
) -> list[CatchModel]:
    """Return a model for each species and quarter. A key that they share is fitted once."""
    listed, series = as_surveys(surveys), defaultdict(list)
    for survey, own in zip(listed, recipe.for_each(listed), strict=True):
        series[survey.species, survey.quarter].append((survey, own))
    models = []
    for pairs in series.values():
        # A recipe has ages only if it needs them to match the others.
        common = max((own for _, own in pairs), key=lambda own: own.ages is not None)
        models.append(CatchModel([survey for survey, _ in pairs], spec, key=common, **options))
    return models


def _pooling(surveys: Sequence[Survey], ages: Ages) -> list[str]:
    """Warn once if the youngest age takes in younger fish, and return each survey's note of it."""
    found = (of_kind(pooled_ages(each, ages), "pooled ages") for each in surveys)
    told = [
        f"{each.title}: {note}" for each, own in zip(surveys, found, strict=True) for note in own
    ]
    for note in told[:1]:
        warn(note + f" That is so in {len(told)} surveys." * (len(told) > 1))
    return told


def _aged(
    groups: list[list[Survey]],
    recipe: KeyRecipe,
    quantity: Quantity,
    sex: str | None,
    cluster: Cluster,
    mean: str | None = None,
) -> list[AgedCatch]:
    """Age each programme's catch by keys of its own."""
    catches = (aged_catches(own, recipe, KEY_REPLICATES, cluster, quantity, mean) for own in groups)
    return [each for each in chain(*catches) if each.sex == sex]


def _require_alike(groups: list[list[Survey]], recipe: KeyRecipe, quantity: Quantity) -> None:
    """Refuse programmes whose catches would differ in their unit or plus group."""
    units = sorted({survey.effort_unit for own in groups for survey in own})
    if len(units) > 1 and not quantity.per:
        raise InputError(
            f"The surveys' effort is per {' and per '.join(units)}. Use one unit, or per='km2'."
        )
    if len(groups) > 1 and recipe.ages is None and isinstance(recipe.key, Spec | AreaKey | HaulKey):
        aged = ([(s, s.age_groups().plus) for s in own if len(s.fish)] for own in groups)
        if lowest := [min(own, key=lambda pair: pair[1]) for own in aged if own]:
            require_one_plus_group(lowest)
