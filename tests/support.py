"""Small surveys, written out as Exchange text so that their index can be worked by hand."""

import re
import tempfile
import warnings
from collections import ChainMap
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import bayesalk as ba
from bayesalk.keys.model.spec import named_specs
from bayesalk.spatial.geography import rectangle_centre

_NORTH_SEA = ba.load_design("ns-ibts")

#: Areas 2, 3 and 4 of the North Sea: 65 rectangles.
SMALL_DESIGN = ba.Design(
    name="small",
    youngest_age={1: 1},
    strata={
        name: {"km2": _NORTH_SEA.km2[name], "substrata": _NORTH_SEA.strata[name].substrata}
        for name in "234"
    },
    species=_NORTH_SEA.model_dump()["species"],
)


class SkewedKey:
    """The area key with a posterior: one lognormal factor of mean 1 on every haul and age."""

    def __init__(self, log_sd):
        factors = np.exp(log_sd * special.ndtri((np.arange(1000) + 0.5) / 1000))
        self.factors = np.random.default_rng(0).permutation(factors / factors.mean())

    def apply(self, survey, ages=None):
        key = ba.AreaKey().apply(survey, ages)
        key.draws = self.factors[:, None, None] * key.cpue
        return key


def with_hauls(survey, keep):
    """Return a survey with only some of its hauls and their catch, and all its aged fish."""
    return replace(survey, _hauls=survey.hauls[keep], cpue=survey.cpue[np.asarray(keep)])


#: What the checks say of a few hundred fish from a dozen hauls, fitted with small bases.
SMALL_SAMPLE = ("The prior dominates", "the basis holds", "The ages come from")
YOUNG_AND_LONG = "lets long fish be young"


#: Patterns for the cautions that a survey of a few hand-written hauls gets from the index.
ABSENT_AGE = "No fish was found at age"
FEW_HAULS = "the variance comes from two or three hauls"
NO_VARIATION = "the replicates do not vary"


@contextmanager
def expect_warnings(*patterns, allow=()):
    """Require a `BayesalkWarning` for each pattern, permit those in `allow`, and fail on any other.

    A pattern is a regular expression that is searched for in the message. Use this in a ``with``
    statement, which gives the list of messages, or as a decorator on a test or on a fixture that
    returns its value. An inner use replaces an outer one.
    """
    messages = []
    show_other = warnings.showwarning

    def show(message, category, *where, **more):
        if issubclass(category, ba.BayesalkWarning):
            messages.append(str(message))
        else:
            show_other(message, category, *where, **more)

    with warnings.catch_warnings():
        warnings.showwarning = show
        warnings.simplefilter("always", ba.BayesalkWarning)
        yield messages
    named = [*patterns, *([allow] if isinstance(allow, str) else allow)]
    unexpected = [m for m in messages if not any(re.search(p, m) for p in named)]
    assert not unexpected, f"Unexpected warnings: {list(dict.fromkeys(unexpected))}"
    missing = [p for p in patterns if not any(re.search(p, m) for m in messages)]
    assert not missing, f"No warning matched {missing}. There were: {messages}"


def allow_warnings(*patterns):
    """As `expect_warnings`, for warnings that may or may not come."""
    return expect_warnings(allow=patterns)


_KEY = {
    "Survey": "NS-IBTS",
    "Quarter": 1,
    "Country": "NOR",
    "Ship": "GOS",
    "Gear": "GOV",
    "Year": 2015,
}
_COD = {"SpecCodeType": "W", "SpecCode": 126436, "LngtCode": "1"}


def _row(record, haul, defaults, changes):
    return {"RecordType": record, **_KEY, "StNo": haul, "HaulNo": haul, **defaults, **changes}


def hh(haul, rectangle="41F2", **changes):
    """A valid haul of one hour at the centre of a rectangle."""
    lat, lon = rectangle_centre(rectangle)
    defaults = {
        "HaulDur": 60, "DayNight": "D", "ShootLat": lat, "ShootLong": lon, "StatRec": rectangle,
        "HaulVal": "V", "StdSpecRecCode": 1, "DataType": "R",
    }  # fmt: skip
    return _row("HH", haul, defaults, changes)


def hl(haul, length=30, count=1, **changes):
    defaults = {**_COD, "SpecVal": 1, "SubFactor": 1, "LngtClass": length, "HLNoAtLngt": count}
    return _row("HL", haul, defaults, changes)


def ca(haul, length=30, age=2, count=1, **changes):
    defaults = {
        **_COD, "AreaType": 0, "AreaCode": "41F2", "LngtClass": length, "PlusGr": -9,
        "AgeRings": age, "CANoAtLngt": count,
    }  # fmt: skip
    return _row("CA", haul, defaults, changes)


def exchange_text(*rows):
    """Lay rows out in three blocks. A block with no rows is a bare header."""
    blocks = []
    for example in (hh(0), hl(0), ca(0)):
        own = [row for row in rows if row["RecordType"] == example["RecordType"]]
        blocks.append(
            pd.DataFrame(own, columns=list({**example, **ChainMap(*own)}), dtype=object).to_csv(
                index=False
            )
        )
    return "".join(blocks)


def read_text(text, *arguments, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "survey.csv")
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return ba.read_survey(path, *arguments, **options)


def survey_of(*rows, **options):
    return read_text(exchange_text(*rows), **options)


def assert_same_survey(first, second):
    np.testing.assert_array_equal(first.lengths, second.lengths)
    np.testing.assert_allclose(first.cpue, second.cpue, rtol=1e-12)
    for table, columns in {
        "hauls": ["stratum", "substratum", "lat", "lon", "effort"],
        "fish": ["haul", "stratum", "lat", "lon", "length", "age"],
    }.items():
        tables = (getattr(survey, table)[columns] for survey in (first, second))
        pd.testing.assert_frame_equal(*tables, check_dtype=False, check_index_type=False)


def index_of(survey, key, by_area=False, **options):
    return (
        ba.abundance_index(survey, key, replicates=0, **options)
        .summary(by_area)["index"]
        .to_numpy()
    )


def tiny_fish(hauls=12, per_haul=25, seed=0):
    """Fish of ages 1 to 3 whose lengths overlap, at scattered hauls."""
    rng = np.random.default_rng(seed)
    haul = np.repeat(np.arange(hauls), per_haul)
    lat, lon = rng.uniform(55, 59, hauls)[haul], rng.uniform(0, 6, hauls)[haul]
    age = rng.integers(1, 4, len(haul))
    length = np.floor(20 * age**0.6 * np.exp(rng.normal(0.04 * (lat - 57), 0.2)))
    fish = pd.DataFrame({"haul": haul, "lat": lat, "lon": lon, "length": length, "age": age})
    country = np.array(["DEN", "NOR", "SCO"])[haul % 3]
    fish["sex"] = np.where(np.arange(len(fish)) % 2, "F", "M")
    return fish.assign(country=country, depth=40.0 + 17 * haul % 90, day_of_year=20.0 + haul % 7)


def tiny(name):
    """A named specification with small bases."""
    spec = ba.load_spec(name).replace(spline={"segments": 2})
    return spec.replace(field={"basis_functions": 6, "mesh_km": 60}) if spec.field else spec


LINEAR_MODELS = [spec.name for spec in named_specs() if spec.is_linear and not spec.years]


TINY_SPEC = ba.load_spec().replace(spline={"segments": 2}, field={"basis_functions": 6})
LINE_SPEC = ba.load_spec().replace(spline=None, field=None, haul=None)
