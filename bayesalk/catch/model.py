"""The catch model, as a user makes and fits it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import pandas as pd

from bayesalk._utils.parallel import Cluster
from bayesalk.biology.fits import WeightSource
from bayesalk.biology.model import BiologyFit
from bayesalk.biology.sex import SEXES
from bayesalk.catch import notes
from bayesalk.catch.definition import Layout
from bayesalk.catch.fit import CatchFit, description
from bayesalk.catch.hauls import from_surveys, from_table
from bayesalk.catch.means import Samples
from bayesalk.catch.spec import DEFAULT, CatchSpec, load_catch_spec
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, require_choice
from bayesalk.index.quantity import Quantity
from bayesalk.keys.base import Key
from bayesalk.lgm import Fit, Model, Parts
from bayesalk.lgm.posterior import Posterior
from bayesalk.series.catch_at_age import AgedCatch, aged_catches
from bayesalk.series.recipe import KeyRecipe, as_surveys
from bayesalk.spatial.box import Box

KEY_REPLICATES = 200
MANY_HAULS = 1000


class CatchModel(Model[CatchFit]):
    """A model of the catch of every haul over many years, which gives a model-based index.

    Each age has a free effect for each year, a lasting spatial field, a field for each year, a
    smooth effect of depth, and the catchability of each ship or country.

    Parameters
    ----------
    data : list of Survey, or DataFrame
        The surveys of one species and quarter, or a table with a row per haul. The table has
        ``year``, ``lat``, ``lon`` and each `response`, and may have ``depth``, ``ship`` and
        ``country``.
    spec : str, path or CatchSpec, default "delta-gamma"
        Or ``"delta-lognormal"``, ``"tweedie"`` or a TOML file. See `load_catch_spec`.
    key : "model", "area", "haul", or a key, default "model"
        How the surveys' catch is aged. ``"model"`` fits the default key to each survey.
    ages : (int, int), optional
        The surveys' youngest age and plus group.
    response : str or list of str
        The table's columns of catch per unit of effort. For surveys, it selects among the columns
        of `catch_at_age`.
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
    >>> list(ba.CatchModel(hauls, response="age1").fit().index().summary())
    ['year', 'response', 'index', 'se', 'lower', 'upper']
    """

    def __init__(
        self,
        data: Survey | Sequence[Survey] | pd.DataFrame,
        spec: str | PathLike[str] | CatchSpec = DEFAULT,
        *,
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
        chosen, self.cluster = load_catch_spec(spec), Cluster(scheduler, workers)
        if isinstance(data, pd.DataFrame):
            if key is not None or ages is not None:
                raise InputError("key and ages apply to surveys. For a table, give response alone.")
            if measured != Quantity():
                raise InputError(
                    "A table's responses are modelled as they are. Give no quantity, per or sex."
                )
            self.hauls, self.spec = from_table(data, response, chosen)
        else:
            key = "model" if key is None else key
            recipe = key if isinstance(key, KeyRecipe) else KeyRecipe.of(key, None, ages, seed)
            aged = partial(_aged, one_series(data), recipe, measured, sex)
            hauls, self.spec = from_surveys(aged(self.cluster), response, chosen)
            # A Dask client may have closed by the time that a mean is asked for.
            samples = Samples(partial(aged, Cluster(workers=workers)), recipe.seed)
            self.hauls = replace(hauls, samples=samples)
        self.layout = Layout(self.hauls.table, self.spec, Box.around(self.hauls.table))
        parts = [part for name in self.hauls.responses for part in self.layout.parts(name)]
        super().__init__(Parts(parts, self.hauls.table, self.hauls.title))
        self.integrates = len(self.hauls.table) < MANY_HAULS

    def fit_of(self, posterior: Posterior) -> CatchFit:
        """See `Model.fit_of`."""
        parts = Fit(self.definition, posterior).parts.values()
        return CatchFit(self.hauls, self.layout, [*parts], posterior.run.seed)

    def cautions(self) -> Iterable[str]:
        """See `Model.cautions`."""
        return notes.cautions(self.hauls, self.spec)

    def describe(self) -> list[str]:
        """See `Model.describe`."""
        last = self.definition.parts[-1]
        lines = [f"Catch model {self.spec.name!r}", *description(self.hauls, self.spec)]
        lines += [f"The terms of {last.name}, which every part has for itself:"]
        return [*lines, *last.describe(), *self.hauls.notes]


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


def _aged(
    surveys: list[Survey],
    recipe: KeyRecipe,
    quantity: Quantity,
    sex: str | None,
    cluster: Cluster,
    mean: str | None = None,
) -> list[AgedCatch]:
    catches = aged_catches(surveys, recipe, KEY_REPLICATES, cluster, quantity, mean)
    return [each for each in catches if each.sex == sex]


def one_series(surveys: Survey | Sequence[Survey]) -> list[Survey]:
    """Refuse surveys that are not the years of one quarter and design."""
    if not isinstance(surveys, Survey | list | tuple):
        raise InputError(
            f"Got a {type(surveys).__name__}. Give the surveys from read_surveys, or a DataFrame "
            "with a row per haul."
        )
    listed = as_surveys(surveys)
    for survey in listed:
        if survey.quarter != listed[0].quarter:
            raise InputError(
                f"{listed[0].title} and {survey.title} are of different quarters, and a catch "
                "model is for one. Give read_surveys a quarter."
            )
        if survey.design.name != listed[0].design.name:
            raise InputError(
                f"{listed[0].title} and {survey.title} have different designs. Read both with one."
            )
    return listed
