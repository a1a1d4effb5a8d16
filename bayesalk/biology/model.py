"""What the models of weight, maturity and sex share.

A fish of age group a in haul h, whose length class has its middle at l, has the linear predictor

    intercept + slope x + spline(x) + age_slope a + age_effect(a) + haul_effect(h)

with x = log(l) and a both centred. A field of position, an effect of the survey, and a line in x
for the difference between the sexes can be added. Each model's own file has its likelihood.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from bayesalk import lgm
from bayesalk._utils.arrays import Floats
from bayesalk._utils.checks import Check
from bayesalk._utils.settings import Settings
from bayesalk._utils.storage import storable
from bayesalk.data.ages import Ages
from bayesalk.data.survey import Survey, period
from bayesalk.errors import InputError, counted, warn
from bayesalk.lgm.checks import of_fields
from bayesalk.lgm.covariates import as_names
from bayesalk.lgm.posterior import Posterior
from bayesalk.lgm.terms.base import distinct
from bayesalk.spatial.box import Box

if TYPE_CHECKING:
    pass

FISH_NEEDED = 10
SIGN_OF_SEX = {"F": 0.5, "M": -0.5}


class Scales(NamedTuple):
    """The priors of the line in log length, and the size expected of each other term."""

    intercept: lgm.Normal
    slope: lgm.Normal
    spline: float
    age: float
    place: float
    sex: float


def with_predictors(rows: pd.DataFrame, survey: Survey) -> pd.DataFrame:
    """Add what the terms read to some of a survey's fish or catch."""
    when = period(survey.year, survey.quarter)
    return rows.assign(
        middle=rows["length"] + survey.class_width / 2,
        width=survey.class_width,
        survey=when,
        sample=when + " " + rows["haul"].astype(str),
    )


def _with_sex_terms(rows: pd.DataFrame, centre: float) -> pd.DataFrame:
    sign = rows["sex"].map(SIGN_OF_SEX).astype(float).fillna(0)
    return rows.assign(female=sign, female_length=sign * (np.log(rows["middle"]) - centre))


@storable("biology scope")
class Scope(Settings):
    """What a model is of, and what its terms take from the data. A saved fit keeps it."""

    name: str
    title: str
    species: str
    surveys: list[str]
    ages: Ages | None
    class_width: float
    centre: float
    by_sex: bool
    box: Box | None
    notes: list[str]


class BiologyDefinition(lgm.Regression):
    """A regression on single fish, with what prediction needs to know of it."""

    def __init__(
        self,
        model: "BiologyModel | type[BiologyModel]",
        scope: Scope,
        fish: pd.DataFrame,
        priors: Mapping[str, Any] | None,
    ) -> None:
        self.scope, self.name, self.title = scope, scope.name, scope.title
        self.species, self.surveys, self.ages = scope.species, scope.surveys, scope.ages
        self.class_width, self.centre, self.notes = scope.class_width, scope.centre, scope.notes
        self.response = model.column
        fish = _with_sex_terms(fish, scope.centre) if scope.by_sex else fish
        terms = list(_terms(fish, model.scales(scope.centre), scope))
        super().__init__(fish, terms, model.likelihood(fish), priors=priors, dimension="fish")
        self.own_priors = {name: self.priors[name] for name in priors or ()}


class BiologyFit(lgm.Fit):
    """Posterior draws of a model of weight, maturity or sex."""

    kind = "biology"
    definition: BiologyDefinition

    @staticmethod
    def mean(eta: Floats) -> Floats:
        """Return the mean of the response, given the linear predictor."""
        raise NotImplementedError

    def reads(self, column: str) -> bool:
        """Tell whether any term reads a column."""
        return any(column in term.columns for term in self.definition.terms)

    def at_each_age(self, rows: pd.DataFrame, size: int) -> Iterator[Floats]:
        """Yield the mean response as (row, draw), for one age group after another.

        The `rows` are those of `with_predictors`. A model without age yields once.
        """
        definition, variables = self.definition, self.posterior.variables
        total = len(next(iter(variables.values())))
        chosen = np.arange(size) * max(total, size) // size % total
        draws = {name: values[chosen] for name, values in variables.items()}
        if self.reads("female"):
            rows = _with_sex_terms(rows, definition.centre)
        of_age = [term for term in definition.terms if "group" in term.columns]
        others = [term for term in definition.terms if term not in of_age]
        own, position = distinct(rows, [name for term in others for name in term.columns])
        eta = definition.linear_predictor(draws, own, others)[0][position]
        ages = definition.ages
        groups = pd.DataFrame({"group": np.arange(ages.youngest, ages.plus + 1) if ages else [0]})
        for effect in definition.linear_predictor(draws, groups, of_age)[0]:
            yield self.mean(eta + effect)

    def predict(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return the mean response of some fish, averaged over hauls.

        Parameters
        ----------
        frame : DataFrame
            ``length`` as the lower bound of its class in cm, and whichever of ``age``, ``sex``,
            ``lat``, ``lon``, ``year`` and ``quarter`` the model reads.

        Returns
        -------
        DataFrame
            The posterior mean ``estimate``, its ``se``, and the 95% limits ``lower`` and ``upper``.
        """
        definition, draws = self.definition, self.posterior.variables
        rows = self._checked(frame)
        terms = [term for term in definition.terms if term.name != "haul_effect"]
        eta = definition.linear_predictor(draws, rows, terms)[0]
        nodes, weights = np.polynomial.hermite_e.hermegauss(15)
        sd = draws.get("haul_sd", 0.0)
        mean = sum(w * self.mean(eta + z * sd) for z, w in zip(nodes, weights, strict=True))
        values = np.asarray(mean / weights.sum())
        lower, upper = np.quantile(values, [0.025, 0.975], axis=1)
        columns = {"estimate": values.mean(1), "se": values.std(1), "lower": lower, "upper": upper}
        return pd.DataFrame(columns, frame.index)

    def _checked(self, frame: pd.DataFrame) -> pd.DataFrame:
        definition = self.definition
        source = {"middle": "length", "group": "age", "lat": "lat", "lon": "lon", "survey": "year"}
        numeric = [column for read, column in source.items() if self.reads(read)]
        needed = numeric + ["sex"] * self.reads("female")
        if not isinstance(frame, pd.DataFrame) or not set(needed) <= set(frame):
            raise InputError(f"Give a DataFrame with the columns {', '.join(needed)}.")
        rows = frame.assign(**{c: pd.to_numeric(frame[c], errors="coerce") for c in numeric})
        for name in needed:
            is_good = rows[name].isin(SIGN_OF_SEX) if name == "sex" else np.isfinite(rows[name])
            if name in ("length", "age"):
                is_good &= rows[name] >= 0
            if not is_good.all():
                row = int(np.argmin(is_good.to_numpy()))
                raise InputError(
                    f"Row {frame.index[row]}: {name} cannot be {frame[name].iloc[row]}. Give "
                    f"{'F or M' if name == 'sex' else 'a number'}, or remove the row."
                )
        rows["middle"] = rows["length"] + definition.class_width / 2
        if definition.ages:
            rows["group"] = definition.ages.group(rows["age"]) + definition.ages.youngest
        if self.reads("survey"):
            quarters = rows.get("quarter", pd.Series(0, rows.index)).fillna(0).astype(int)
            rows["survey"] = [*map(period, rows["year"].astype(int), quarters)]
            if unknown := sorted(set(rows["survey"]) - set(definition.surveys)):
                raise InputError(
                    f"{unknown[0]} was not in the fit. Give the year and any quarter of one of "
                    f"{', '.join(definition.surveys)}."
                )
        return _with_sex_terms(rows, definition.centre) if self.reads("female") else rows

    def model_checks(self) -> Iterator[Check]:
        """See `Fit.model_checks`: that a field's basis can represent its range."""
        return of_fields(self.definition, self.posterior.variables)

    def constant_data(self) -> dict[str, Any]:
        """See `Fit.constant_data`: the fish, with empty text for a name that is missing."""
        definition, scope = self.definition, self.definition.scope
        names = ["survey", "sample", "stratum", "length", "middle", "width", definition.response]
        names += ["group"] * bool(scope.ages) + ["sex"] * scope.by_sex
        fish = definition.data[list(dict.fromkeys(names + ["lat", "lon"] * bool(scope.box)))]
        as_text = {name: as_names(fish[name]) for name in ("stratum", "sex") if name in fish}
        return {
            f"fish_{k}": ("fish", np.array(v.tolist())) for k, v in fish.assign(**as_text).items()
        }

    def stored(self) -> dict[str, Any]:
        """See `Fit.stored`. The scope names the model."""
        own = self.definition
        arguments = {"scope": own.scope, "fish": own.data, "priors": own.own_priors}
        return {"posterior": self.posterior, **arguments}

    @classmethod
    def from_stored(cls, posterior: Posterior, scope: Scope, **arguments: Any) -> Any:
        """See `storable`."""
        from bayesalk.biology.fits import MODELS

        model = MODELS[scope.name]
        return model.fit_class(BiologyDefinition(model, scope, **arguments), posterior)

    def describe(self) -> list[str]:
        """See `Fit.describe`."""
        definition, draws = self.definition, len(self.hyperparameters)
        return [
            f"{self.method_name} fit of {definition.title}",
            f"{counted(len(definition.data), 'fish')}, {counted(draws, 'draw')}",
            *definition.notes,
        ]


class BiologyModel(lgm.Model[BiologyFit]):
    """A model of one measurement of single fish. See `WeightModel` for the arguments."""

    definition: BiologyDefinition
    name: ClassVar[str]
    column: ClassVar[str]
    formula: ClassVar[str]
    remedy: ClassVar[str]

    def __init__(
        self,
        surveys: Survey | Sequence[Survey],
        ages: tuple[int, int] | None = None,
        *,
        age: bool = True,
        sex: bool = False,
        space: bool = False,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        listed = _as_surveys(surveys)
        for each in listed:
            each.require_read(self.column, *["sex"] * sex)
        first, periods = listed[0], [period(each.year, each.quarter) for each in listed]
        title = first.title + f" to {periods[-1]}" * (len(listed) > 1)
        fish = pd.concat([with_predictors(s.specimens, s) for s in listed], ignore_index=True)
        fish = fish[fish[self.column].notna()] if self.column in fish else fish[:0]
        self._require_enough(fish, title)
        self._notes: list[str] = []
        groups = _age_groups(listed, ages) if age else None
        if groups:
            is_exact = ~fish["or_older"].astype(bool) | (fish["age"] >= groups.plus)
            fish = fish.assign(group=fish["age"].clip(*groups).where(is_exact))
        fish = self.usable(fish, title)
        if space:
            fish = self._without(fish, fish["lat"].isna() | fish["lon"].isna(), "position")
        self._require_enough(fish, title)
        places = pd.concat([fish, *(each.hauls for each in listed)])[["lat", "lon"]].dropna()
        scope = Scope(
            name=self.name,
            title=f"{self.name} in {title}",
            species=first.species,
            surveys=periods,
            ages=groups,
            class_width=first.class_width,
            centre=np.log(fish["middle"].median()),
            by_sex=bool(sex),
            box=Box.around(places) if space else None,
            notes=self._notes,
        )
        super().__init__(BiologyDefinition(self, scope, fish.reset_index(drop=True), priors))

    @staticmethod
    def scales(centre: float) -> Scales:
        """Return the priors, given the log of the median length."""
        raise NotImplementedError

    @staticmethod
    def likelihood(fish: pd.DataFrame) -> lgm.Likelihood:
        """Return the likelihood of the fish."""
        raise NotImplementedError

    def usable(self, fish: pd.DataFrame, title: str) -> pd.DataFrame:
        """Return the fish to fit. Where age enters, those are the aged ones."""
        return self._without(fish, fish["group"].isna(), "age") if "group" in fish else fish

    def _without(self, fish: pd.DataFrame, lacks: pd.Series, what: str) -> pd.DataFrame:
        if lacks.any():
            number = counted(int(lacks.sum()), "fish")
            self._notes.append(f"The model of {self.name} leaves out {number} with no {what}.")
        return fish[~lacks]

    def _caution(self, message: str, title: str) -> None:
        self._notes.append(message)
        warn(f"{title}: {message}")

    def _require_enough(self, fish: pd.DataFrame, title: str) -> None:
        if len(fish) < FISH_NEEDED:
            raise InputError(
                f"{title}: {len(fish) or 'no'} usable fish have a {self.name}, and its model needs "
                f"{FISH_NEEDED}. {self.remedy}"
            )

    def describe(self) -> list[str]:
        """See `Model.describe`."""
        definition = self.definition
        return [
            f"Model of {definition.title}",
            counted(len(definition.data), "fish")
            + f", ages {definition.ages}" * bool(definition.ages),
            f"{self.formula} = {' + '.join(term.name for term in definition.terms)}",
            *definition.describe(),
            *definition.notes,
        ]


def _as_surveys(surveys: Survey | Sequence[Survey]) -> list[Survey]:
    listed = list(surveys) if isinstance(surveys, Sequence) else [surveys]
    if not listed or not all(isinstance(survey, Survey) for survey in listed):
        raise InputError("Give a survey from read_survey, or a list of them from read_surveys.")
    if len({s.species for s in listed}) > 1 or len({s.title for s in listed}) < len(listed):
        raise InputError("Give surveys of one species, and each of them once.")
    return listed


def _age_groups(surveys: list[Survey], ages: tuple[int, int] | None) -> Ages:
    if ages is not None:
        return Ages.of(ages)
    own = [s.age_groups() for s in [s for s in surveys if len(s.fish)] or surveys]
    return Ages(min(each.youngest for each in own), min(each.plus for each in own))


def _terms(fish: pd.DataFrame, scales: Scales, scope: Scope) -> Iterator[lgm.Term]:
    centre, ages = scope.centre, scope.ages

    def sd(size: float) -> lgm.Exponential:
        return lgm.Exponential(mean=size)

    def around_zero(size: float) -> lgm.Normal:
        return lgm.Normal(mean=0, sd=size)

    x = lgm.Covariate("middle", centre, transform=np.log)
    yield lgm.Intercept("intercept", scales.intercept, f"at {np.exp(centre):.3g} cm")
    yield lgm.Line("slope", x, scales.slope, "change per unit of log length")
    # The curve runs straight through the few shortest and longest fish, and on beyond them.
    yield lgm.Spline("spline", x, np.quantile(x(fish), [0.01, 0.99]), 5, sd(scales.spline))
    if ages:
        typical = fish["group"].median() if fish["group"].count() else ages.youngest
        years = lgm.Covariate("group", typical, missing="mean")
        yield lgm.Line("age_slope", years, around_zero(2 * scales.age), "change per year of age")
        groups = range(ages.youngest, ages.plus + 1)
        yield lgm.Factor(
            "age_effect", "group", groups, sd(scales.age), sd_name="age_sd", missing="mean"
        )
    if scope.by_sex:
        yield lgm.Line("sex_effect", "female", around_zero(scales.sex), "females less males")
        change = "its change per unit of log length"
        yield lgm.Line("sex_slope", "female_length", around_zero(2 * scales.sex), change)
    if fish["survey"].nunique() > 1:
        yield lgm.Factor("survey_effect", "survey", fish["survey"], sd(scales.place))
    if scope.box:
        spec = lgm.FieldSpec(
            basis_functions=60,
            margin_km=300,
            sd=sd(scales.place),
            range_km=lgm.LogNormal(median=400, log_sd=0.5),
        )
        yield lgm.matern_field("field", spec, scope.box)
    yield lgm.Factor("haul_effect", "sample", fish["sample"], sd(scales.place), sd_name="haul_sd")
