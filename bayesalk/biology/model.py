"""What the models of weight, maturity and sex share.

A fish of age group a in haul h, whose length class has its middle at l, has the linear predictor

    intercept + slope x + spline(x) + age_slope a + age_effect(a) + haul_effect(h)

with x = log(l) and a both centred. A field of position, an effect of the survey, and a line in x
for the difference between the sexes can be added, or a formula can give other terms. Each model's
own file has its likelihood.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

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
from bayesalk.lgm.covariates import as_names, is_missing, require_rows, require_spelling
from bayesalk.lgm.fit import At
from bayesalk.lgm.formula import Builder, Field, Formula, Smooth
from bayesalk.lgm.posterior import Posterior
from bayesalk.lgm.terms.base import checked_terms, distinct
from bayesalk.spatial.box import Box
from bayesalk.spatial.mesh import Mesh, as_mesh

FISH_NEEDED = 10
SIGN_OF_SEX = {"F": 0.5, "M": -0.5}
ALIASES = {"length": "middle", "age": "group", "haul": "sample"}
"""In a formula, a length is its class's middle, an age its group, and a haul is of one survey."""
EFFECT_SD = 5
"""See `Builder.effect_sd`. One sd of length moves the logit of maturity by about so much."""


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
        year=survey.year,
        quarter=survey.quarter or 0,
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
    formula: str | None = None

    def as_formula(self, response: str, surveys: int) -> Formula:
        """Return the formula that was given, or else the one that the settings stand for."""
        optional = {
            "age + (1 | age)": self.ages,
            "sexes()": self.by_sex,
            "(1 | survey)": surveys > 1,
            "field()": self.box,
        }
        chosen = ["s(length)", *(text for text, wanted in optional.items() if wanted), "(1 | haul)"]
        return replace(_parsed(self.formula or " + ".join(chosen)), response=response)


def _parsed(text: str) -> Formula:
    return Formula.parse(text, own=["sexes"], aliases=ALIASES)


class BiologyDefinition(lgm.Regression):
    """A regression on single fish, with what prediction needs to know of it."""

    def __init__(
        self,
        model: "BiologyModel | type[BiologyModel]",
        scope: Scope,
        fish: pd.DataFrame,
        priors: Mapping[str, Any] | None,
        terms: Sequence[lgm.Term] = (),
        mesh: Mesh | None = None,
    ) -> None:
        self.scope, self.name, self.title = scope, scope.name, scope.title
        self.species, self.surveys, self.ages = scope.species, scope.surveys, scope.ages
        self.class_width, self.centre, self.notes = scope.class_width, scope.centre, scope.notes
        self.response, self.own_terms, self.mesh = model.column, list(terms), mesh
        self.formula = scope.as_formula(model.column, fish["survey"].nunique())
        fish = _with_sex_terms(fish, scope.centre) if scope.by_sex else fish
        fish = self.checked(fish, "fish")
        terms = [*self._terms(fish, model.scales(scope.centre)), *terms]
        super().__init__(fish, terms, model.likelihood(fish), priors=priors, dimension="fish")
        self.own_priors = {name: self.priors[name] for name in priors or ()}
        self._likelihood_of = model.likelihood

    @property
    def observations(self) -> pd.DataFrame:
        """See `Definition.observations`: the fish, with their year, haul and age group."""
        when = self.data["survey"].str.extract(r"(?P<year>\d+)(?: Q(?P<quarter>\d))?").fillna(0)
        age = {"age": self.data["group"]} if self.ages else {}
        return self.data.assign(**when.astype(int), **age, haul=self.data["sample"])

    @property
    def _sources(self) -> dict[str, str]:
        """The column that a user knows, by the one that a term reads in its place."""
        read = dict.fromkeys(["middle", *(name for term in self.terms for name in term.columns)])
        known = {own: name for name, own in ALIASES.items() if name not in read}
        known |= {"middle": "length", "female": "sex", "female_length": "sex"}
        return {name: known.get(name, name) for name in read}

    @property
    def graph_table(self) -> pd.DataFrame:
        """See `Definition.graph_table`. Its columns are those of the formula."""
        pairs = self._sources.items()
        own = {name: read if read in ("group", "sample") else name for read, name in pairs}
        return pd.DataFrame({name: self.data[column] for name, column in own.items()})

    def rows_from(self, table: pd.DataFrame) -> pd.DataFrame:
        """See `Regression.rows_from`. A haul with no name is a new one."""
        require_rows(table, (table["length"] >= 0).to_numpy(), "length is not 0 or more")
        rows = table.assign(middle=table["length"] + self.class_width / 2, width=self.class_width)
        if self._sources.get("group") == "age" and self.ages:
            rows["group"] = np.floor(rows["age"]).clip(*self.ages)
        if self._sources.get("sample") == "haul":
            rows["sample"] = rows["haul"].replace("", "a new haul")
        return _with_sex_terms(rows, self.centre) if "female" in self._sources else rows

    def row_values(self, rows: pd.DataFrame) -> dict[str, Floats]:
        """See `Regression.row_values`: for a weight, the spread within its length class."""
        data = self._likelihood_of(rows.assign(**{self.response: 1.0})).data
        return {name: values for name, values in data.items() if name == "known"}

    def checked(self, rows: pd.DataFrame, what: str) -> pd.DataFrame:
        """Return `Formula.checked` for the items that read more than the model's own columns."""
        own = {*ALIASES.values(), "lat", "lon", "survey"}
        formula = Formula(tuple(item for item in self.formula.items if set(item.columns) - own))
        lacking = [name for name in formula.columns if name in own and name not in rows]
        return formula.checked(rows, what, lacking).drop(columns=lacking)

    def _terms(self, fish: pd.DataFrame, scales: Scales) -> Iterator[lgm.Term]:
        """Yield the formula's terms. Those in length, age and sex have priors of their own."""
        sd = lgm.Exponential(mean=scales.place)
        range_km = lgm.LogNormal(median=400, log_sd=0.5)
        builder = Builder(
            self.formula,
            fish,
            level=scales.intercept,
            effect_sd=EFFECT_SD,
            sd=scales.place,
            field=lgm.FieldSpec(basis_functions=60, margin_km=300, sd=sd, range_km=range_km),
            box=self.scope.box,
            mesh=self.mesh,
            at_mean=["group"],
        )
        spline = self.formula.spline_of("length")
        own = _own_terms(fish, scales, self.scope, spline)
        if spline and "log(length)" in self.formula:
            raise InputError("s(length) includes the line in log(length). Keep one of them.")
        if not spline and "log(length)" not in self.formula:
            del own["1"]
        # The length curve comes first.
        for item in sorted(self.formula.items, key=lambda e: str(e) != "1" and e != spline):
            yield from own.get(str(item)) or builder.terms(item)


class BiologyFit(lgm.Fit):
    """Posterior draws of a model of weight, maturity or sex."""

    kind, unit = "biology", "fish"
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
        rows = definition.checked(rows, "cells of the catch")
        of_age = [term for term in definition.terms if {"group", "age"} & set(term.columns)]
        others = [term for term in definition.terms if term not in of_age]

        def effect(terms: list[lgm.Term], rows: pd.DataFrame) -> Floats:
            read = [name for term in terms for name in term.columns if name in rows]
            own, position = distinct(rows, read)
            eta = definition.linear_predictor(draws, own, terms)[0]
            return np.asarray(eta if len(own) == 1 and terms is of_age else eta[position])

        eta, ages = effect(others, rows), definition.ages
        for age in range(ages.youngest, ages.plus + 1) if ages else [0]:
            aged = rows.assign(group=age, age=age) if ages else rows
            yield self.mean(eta + effect(of_age, aged))

    @property
    def responses(self) -> pd.Index:
        """See `Fit.responses`."""
        return pd.Index(["estimate"], name="response")

    def expected_draws(
        self, frame: pd.DataFrame, at: At = None
    ) -> Iterator[tuple[Any, int, Floats]]:
        """See `Fit.expected_draws`. The haul's effect is integrated out."""
        definition, draws = self.definition, self.posterior.variables
        rows = self._checked(frame.assign(**at) if at else frame)
        terms = [term for term in definition.terms if term.name != "haul_effect"]
        eta = definition.linear_predictor(draws, rows, terms)[0]
        nodes, weights = np.polynomial.hermite_e.hermegauss(15)
        sd = draws.get("haul_sd", 0.0)
        mean = sum(w * self.mean(eta + z * sd) for z, w in zip(nodes, weights, strict=True))
        yield slice(None), 0, np.asarray(mean / weights.sum())

    def predict(self, frame: pd.DataFrame, *, at: At = None) -> pd.DataFrame:
        """Return the mean response of some fish, averaged over hauls.

        Parameters
        ----------
        frame : DataFrame
            ``length`` as the lower bound of its class in cm, and whichever of ``age``, ``sex``,
            ``lat``, ``lon``, ``year``, ``quarter`` and covariates the model reads.
        at : dict, optional
            One value for each column that `frame` lacks.

        Returns
        -------
        DataFrame
            The posterior mean ``estimate``, its ``se``, and the 95% limits ``lower`` and ``upper``.
        """
        [(_, _, values)] = self.expected_draws(frame, at)
        lower, upper = np.quantile(values, [0.025, 0.975], axis=1)
        columns = {"estimate": values.mean(1), "se": values.std(1), "lower": lower, "upper": upper}
        return pd.DataFrame(columns, frame.index)

    def _checked(self, frame: pd.DataFrame) -> pd.DataFrame:
        definition = self.definition
        source = {"middle": "length", "group": "age", "lat": "lat", "lon": "lon", "survey": "year"}
        source |= {"female_length": "length"}
        numeric = [*{column: None for read, column in source.items() if self.reads(read)}]
        needed = numeric + ["sex"] * (self.reads("female") or self.reads("sex"))
        if not isinstance(frame, pd.DataFrame) or not set(needed) <= set(frame):
            raise InputError(f"Give a DataFrame with the columns {', '.join(needed)}.")
        rows = frame.assign(**{c: pd.to_numeric(frame[c], errors="coerce") for c in numeric})
        for name in needed:
            is_good = rows[name].isin(SIGN_OF_SEX) if name == "sex" else np.isfinite(rows[name])
            if name in ("length", "age"):
                is_good &= rows[name] >= 0
            if name in ("age", "sex") and "sample" in rows:
                # Among `observations` are fish that were fitted without one.
                is_good |= is_missing(frame[name])
            if not is_good.all():
                row = int(np.argmin(is_good.to_numpy()))
                raise InputError(
                    f"Row {frame.index[row]}: {name} cannot be {frame[name].iloc[row]}. Give "
                    f"{'F or M' if name == 'sex' else 'a number'}, or remove the row."
                )
        require_spelling(rows, ["quarter"] * self.reads("survey"))
        rows["sample"] = "a new haul"
        if "length" in numeric:
            rows["middle"] = rows["length"] + definition.class_width / 2
        if definition.ages and "age" in numeric:
            rows["group"] = np.floor(rows["age"]).clip(*definition.ages)
        if self.reads("survey"):
            quarters = rows.get("quarter", pd.Series(0, rows.index)).fillna(0).astype(int)
            rows["survey"] = [*map(period, rows["year"].astype(int), quarters)]
            if unknown := sorted(set(rows["survey"]) - set(definition.surveys)):
                raise InputError(
                    f"{unknown[0]} was not in the fit. Give the year and any quarter of one of "
                    f"{', '.join(definition.surveys)}."
                )
        rows = _with_sex_terms(rows, definition.centre) if self.reads("female") else rows
        return definition.checked(rows, "rows")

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
        return {"posterior": self.posterior, **arguments, "terms": own.own_terms, "mesh": own.mesh}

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
    family: ClassVar[str]
    predictor: ClassVar[str]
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
        formula: str | None = None,
        terms: Sequence[lgm.Term] = (),
        mesh: Mesh | int | None = None,
    ) -> None:
        listed, terms = _as_surveys(surveys), checked_terms(terms)
        if formula is not None:
            if not age or sex or space:
                raise InputError("A formula says what enters. Leave out age=, sex= and space=.")
            given = _parsed(formula)
            given.require_response(self.column, self.name)
            age, sex = "group" in given.columns, "sexes()" in given or "sex" in given.columns
            space = "lat" in given.columns or "lon" in given.columns
        has_field = any(isinstance(e, Field) for e in given.items) if formula else space
        if mesh is not None and not has_field:
            raise InputError("The model has no field. Add field() or space=True, or drop mesh.")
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
        # Only the usual terms of age and sex have a mean for a fish that lacks them.
        for item in given.items if formula else ():
            for name, column in {"age": "group", "sex": "sex"}.items():
                if (
                    column in item.columns
                    and column in fish
                    and str(item) not in ("age", "(1 | age)")
                ):
                    fish = self._without(fish, fish[column].isna(), name)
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
            formula=formula,
        )
        fish, mesh = fish.reset_index(drop=True), None if mesh is None else as_mesh(mesh, places)
        super().__init__(BiologyDefinition(self, scope, fish, priors, terms, mesh))

    @property
    def formula(self) -> str:
        """The formula that was given, or that the arguments stand for."""
        return str(self.definition.formula)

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
            f"Formula: {self.formula}",
            f"Family: {self.family}",
            f"{self.predictor} = {' + '.join(term.name for term in definition.terms)}",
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


def _own_terms(
    fish: pd.DataFrame, scales: Scales, scope: Scope, spline: Smooth | None
) -> dict[str, list[lgm.Term]]:
    """Return the terms that differ from those of a formula in general, by their items."""

    def line(name: str, x: lgm.Covariate | str, sd: float, description: str) -> lgm.Term:
        return lgm.Line(name, x, lgm.Normal(mean=0, sd=sd), description)

    x = lgm.Covariate("middle", scope.centre, transform=np.log)
    slope = lgm.Line("slope", x, scales.slope, "change per unit of log length")
    # The curve runs straight through the few shortest and longest fish, and on beyond them.
    limits, sd = np.quantile(x(fish), [0.01, 0.99]), lgm.Exponential(mean=scales.spline)
    segments = (spline and spline.segments) or 5
    own: dict[str, list[lgm.Term]] = {
        "1": [lgm.Intercept("intercept", scales.intercept, f"at {np.exp(scope.centre):.3g} cm")],
        "log(length)": [slope],
        str(spline): [slope, lgm.Spline("spline", x, limits, segments, sd)],
        "sexes()": [
            line("sex_effect", "female", scales.sex, "females less males"),
            line("sex_slope", "female_length", 2 * scales.sex, "its change per unit of log length"),
        ],
    }
    if ages := scope.ages:
        typical = fish["group"].median() if fish["group"].count() else ages.youngest
        years = lgm.Covariate("group", typical, missing="mean")
        groups, sd = range(ages.youngest, ages.plus + 1), lgm.Exponential(mean=scales.age)
        own["age"] = [line("age_slope", years, 2 * scales.age, "change per year of age")]
        own["(1 | age)"] = [
            lgm.Factor("age_effect", "group", groups, sd, sd_name="age_sd", missing="mean")
        ]
    return own
