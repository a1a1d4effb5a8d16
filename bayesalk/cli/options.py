"""The groups of options that commands share, each with what it makes of its values."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import bayesalk as ba
from bayesalk.cli import parse
from bayesalk.cli.console import Console
from bayesalk.cli.declare import Group, argument, file, option
from bayesalk.errors import InputError, require_choice, require_number

if TYPE_CHECKING:
    from bayesalk._utils.parallel import Cluster
    from bayesalk.index.quantity import Quantity
    from bayesalk.series.recipe import KeyRecipe

OUTPUT = ("--output", "-o")
SEED = option("The same seed gives the same numbers.", "S", 0)
METHOD = option("How to fit: laplace, the default, or nuts.", "NAME")
LIMIT = option("Change a limit on input, such as megabytes=4000.", "NAME=N")
OLD_AGE = option("The first age of the old group. By default, the plus group.", "A")
CSV = option(
    "Write the table as CSV; - is standard output.",
    "PATH|-",
    writes=lambda path: [] if path == "-" else [path],
)


def limits(texts: list[str] | None) -> "ba.Limits":
    """Turn texts such as ``rows=1000`` into limits."""
    return ba.Limits.checked(parse.settings("limit", texts), "--limit")


def fleet_paths(path: str | Path) -> list[str | Path]:
    """Stand for a survey file, and the files of errors beside it."""
    from bayesalk.io.fleet_files import error_files

    return [path, *error_files(path)] if Path(path).name else [path]


@dataclass(frozen=True)
class Surveys(Group):
    """Which surveys are read, and how."""

    panel = "Survey"

    files: list[str] = argument(
        "DATRAS Exchange data, or a folder of plain tables.", "FILE...", reads=file
    )
    species: str | None = option(
        "A common name, Latin name or AphiaID. index, change and allocate take several: a,b.",
        "NAME",
    )
    year: int | None = option("The year. By default, every year.", "Y")
    quarter: int | None = option("The quarter. By default, all that the design has.", "Q")
    design: str | None = option(
        "The strata: ns-ibts, ns-ibts-cod, jourdain2020, bits, a TOML file or a file of polygons. "
        "By default, the data decide.",
        "NAME|FILE",
        reads=file,
    )
    tables: str | None = option(
        "A TOML file with plain tables' column names and units.", "FILE", reads=file
    )
    limit: list[str] | None = LIMIT

    @property
    def reading(self) -> dict[str, Any]:
        """The keyword arguments of `read_surveys`."""
        return {"design": self.design, "tables": self.tables, "limits": limits(self.limit)}

    def read(self, out: Console, several: bool = True) -> "list[ba.Survey]":
        """Read all the surveys that match, or else the only one, and give their notes."""
        wanted = self.files, self.species, self.year, self.quarter
        if several:
            surveys = ba.read_surveys(*wanted, **self.reading)
        else:
            surveys = [ba.read_survey(*wanted, **self.reading)]
        for survey in surveys:
            out.notes(survey.title, survey.messages)
        return surveys

    def read_all(self, out: Console) -> "list[ba.Survey]":
        """Read the surveys of every species and give their notes, or stop at the first bad one."""
        surveys = []
        for title, survey in self.read_each():
            if isinstance(survey, InputError):
                raise survey
            out.notes(title, survey.messages)
            surveys.append(survey)
        return surveys

    def read_each(self, may_mix: bool = False) -> "Iterator[tuple[str, ba.Survey | InputError]]":
        """Yield the title of each survey of each species, with the survey or why there is none."""
        from bayesalk.data.survey import period
        from bayesalk.io.files import open_programmes

        for wanted in [None] if self.species is None else parse.words(self.species):
            found = open_programmes(self.files, wanted, **self.reading, may_mix=may_mix)
            # A programme may lack the year or the quarter, as long as another has it.
            fished = [each for each in found if each.matching(self.year, self.quarter)]
            for opened in fished or found:
                name, of = opened.species(), f" of {opened.programme}" * (len(found) > 1)
                for when in opened.periods(self.year, self.quarter):
                    try:
                        yield f"{name} {period(*when)}{of}", opened.survey(name, *when)
                    except InputError as error:
                        yield f"{name} {period(*when)}{of}", error


@dataclass(frozen=True)
class Key(Group):
    """The age-length key."""

    panel = "Key"

    ages: str | None = option("The youngest age and the plus group.", "1:6")
    key: str = option("The kind of age-length key: model, area or haul.", "KIND", "model")
    model: str | None = option(
        "The key's model, from 'bayesalk models' or a file. By default, spatial.",
        "NAME|FILE",
        reads=file,
    )
    formula: list[str] | None = option(
        "A formula. It is the key's if it starts with 'age ~' or there is no catch model. Two "
        "others give each part of a delta model its own.",
        "TEXT",
    )
    method: str | None = METHOD
    fit: str | None = option("Use a fit that 'bayesalk fit' saved.", "PATH", reads=file)
    at_mean: list[str] | None = option("Hold a covariate, such as country, at its mean.", "COLUMN")
    borrowing: str | None = option(
        "Where the area key finds ages that an area lacks: neighbours, automated or pooled.", "RULE"
    )
    pooled_cm: float | None = option("Pool the haul key's lengths into classes this wide.", "CM")
    radius_nm: float | None = option(
        "How far away the haul key may find ages, in nautical miles. By default, 60.", "MILES"
    )

    @property
    def is_fitted(self) -> bool:
        """Whether the command is to fit a model."""
        return self.key == "model" and self.fit is None

    def _spec(self) -> "ba.Spec | str | None":
        if not self.formula:
            return self.model
        if len(self.formula) > 1:
            raise InputError("The key has one formula. Give one, or add --estimator model.")
        text = self.formula[0]
        if (left := parse.left_side(text)) not in ("", "age"):
            raise InputError(
                f"--formula is of {left}, but a key's is of age. Start it with 'age ~'."
            )
        spec = ba.load_spec(text if left else f"age ~ {text.strip().removeprefix('~').strip()}")
        # A model's file can hold what a formula cannot, such as the readers' error.
        return ba.load_spec(self.model).replace(formula=spec.formula) if self.model else spec

    def recipe(self, seed: int, refit: bool = False) -> "KeyRecipe":
        """Check the options, and refuse any that would have no effect."""
        from bayesalk.series.recipe import KeyRecipe

        require_choice("key", self.key, ["model", "area", "haul"])
        ages, with_key = parse.ages(self.ages), f"with the {self.key} key"
        if self.key != "haul":
            self.refuse(with_key, "pooled_cm", "radius_nm")
        if self.key != "model":
            self.refuse(with_key, "model", "formula", "method", "fit", "at_mean")
            if refit:
                raise InputError(f"--refit has no effect {with_key}. Leave it out.")
            area = ba.AreaKey(**self.given("borrowing"))
            haul = ba.HaulKey(fallback=area, **self.given("pooled_cm", "radius_nm"))
            return KeyRecipe.of(area if self.key == "area" else haul, None, ages, seed)
        self.refuse(with_key, "borrowing")
        if self.fit is None:
            return KeyRecipe.of("model", self._spec(), ages, seed, self.method, self.at_mean or ())
        self.refuse("with a saved fit", "model", "formula", "method")
        if not isinstance(saved := ba.load_fit(self.fit), ba.ALKFit):
            raise InputError(f"{self.fit}: holds no key. Give a file from 'bayesalk fit'.")
        return KeyRecipe.of(
            saved.at_mean(*self.at_mean) if self.at_mean else saved, None, ages, seed
        )


@dataclass(frozen=True)
class Uncertainty(Group):
    """How the errors of an index are found."""

    panel = "Uncertainty"

    bootstrap: str = option(
        "The bootstrap: rescaled, ices, modified-ices, stratified, naive or hierarchical.",
        "NAME",
        "rescaled",
    )
    interval: str | None = option(
        "The 95% interval: pooled, log-t, bias-corrected or percentile. By default it is pooled, "
        "or bias-corrected if you choose another bootstrap.",
        "NAME",
    )
    replicates: int = option(
        "The number of replicates or draws: at least 40, or 0 for no intervals.", "N", 1000
    )
    refit: bool = option("Refit the model key on each replicate.", default=False)
    seed: int = SEED


@dataclass(frozen=True)
class Measure(Group):
    """What is indexed, and in which parts."""

    panel = "Quantity"

    quantity: str = option(
        "What to index: numbers, biomass, or ssb for spawning stock biomass.", "NAME", "numbers"
    )
    per: str | None = option("Divide the catch by the swept area.", "km2")
    spread: str | None = option(
        "The swept width for --per: wing, the default, or door, or a number of metres.", "NAME|M"
    )
    length_weight: str | None = option(
        "Take a fish's weight in kg as A times its length in cm to the power B.", "A,B"
    )
    by_sex: bool = option("Give an index for each sex.", default=False)
    regions: str | None = option(
        "Give an index for each polygon, or set of rectangles, in this file.", "FILE", reads=file
    )

    def checked(self) -> "Quantity":
        """Return the quantity."""
        from bayesalk.index.quantity import Quantity

        spread: Any = self.spread
        spread = float(spread) if spread and spread.replace(".", "", 1).isdecimal() else spread
        text = self.length_weight or ""
        pair: Any = tuple(
            float(parse.number("length-weight", text, w)) for w in text.split(",") if w
        )
        if self.length_weight is not None and len(pair) != 2:
            raise InputError(f"--length-weight is {text!r}. Give two numbers, as 1e-5,3.")
        return Quantity(self.quantity, self.per, self.by_sex, spread, pair or None)


@dataclass(frozen=True)
class Work(Group):
    """Where the work is done."""

    panel = "Work"

    scheduler: str | None = option("Work on this Dask cluster.", "ADDRESS")
    workers: int | None = option("The number of local processes. By default, one per core.", "N")

    def cluster(self) -> "Cluster":
        """Return the place."""
        from bayesalk._utils.parallel import Cluster

        return Cluster(self.scheduler, self.workers)


@dataclass(frozen=True)
class Plans(Group):
    """The plans of sampling otoliths that are weighed, and how they are judged."""

    panel = "Plans"

    widths: str | None = option(
        "The widths of the length groups in cm. 5/60:2 means 5 cm, and 2 cm from 60 cm on.", "1,5"
    )
    per_group: str | None = option(
        "The otoliths per group and haul, by default 1. 'all' takes as many as the survey did.",
        "1,2",
    )
    quota: str | None = option("Also try taking this many otoliths per cm in each area.", "8")
    every: str | None = option("Read ages every so many years. It needs --model cohort.", "1,2")
    thin: str = option("The years that the plans apply to: all, or last.", "YEARS", "all")
    threshold: float = option(
        "Hauls are enough once one more lowers the relative standard error by less than this.",
        "X",
        1e-4,
    )
    old_age: int | None = OLD_AGE

    def schemes(self) -> "list[ba.Scheme]":
        """Cross widths with numbers per group, add quotas, and cross all with the years."""
        require_number("threshold", self.threshold, above=True)
        if self.per_group is not None and self.widths is None:
            raise InputError("--per-group needs --widths. Give both.")
        counts: list[Any] = [
            None if word in ("all", "C") else parse.number("per-group", word, word)
            for word in parse.words(self.per_group) or ["1"]
        ]
        schemes = [ba.Scheme(_widths(text), n) for text in parse.words(self.widths) for n in counts]
        schemes += [ba.Scheme(1, n, "area") for n in parse.whole_numbers("quota", self.quota)]
        return [
            ba.Scheme(dict(scheme.widths), scheme.per_group, scheme.per, years)
            for scheme in schemes or [ba.Scheme(1, None)]
            for years in parse.whole_numbers("every", self.every)
        ] or schemes


def _widths(text: str) -> dict[float, float]:
    """Turn ``5/60:2`` into the width from each length on."""
    parts = (part.rpartition(":") for part in text.split("/"))
    return {
        parse.number("widths", text, start or "0"): parse.number("widths", text, width)
        for start, _, width in parts
    }
