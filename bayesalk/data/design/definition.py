"""What a design holds, and how one is loaded."""

import re
from collections import Counter
from collections.abc import Iterable
from functools import cache
from itertools import permutations
from math import inf
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import (
    AfterValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_validator,
)

from bayesalk._utils.settings import Settings, merged, read_settings
from bayesalk.compat.formats.designs import Extended
from bayesalk.data.design import outlines
from bayesalk.data.species import find_species
from bayesalk.errors import counted, require_choice
from bayesalk.spatial.geography import expand_rectangles

PRESETS = Path(__file__).parent / "presets"


def _expanded(runs: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(name for run in runs for name in expand_rectangles(run))


Substrata = Annotated[tuple[str, ...], AfterValidator(_expanded)]
Codes = Annotated[tuple[str, ...], AfterValidator(lambda codes: tuple(map(str.upper, codes)))]
MaturityStage = bool | Literal["unknown"]
"""Whether a stage is mature."""

_OF_AREAS = ("strata", "join", "index_area", "weights", "notes")
FALLBACK = "rectangles"
"""The name of the design for a survey with no preset."""


CommonNames = Annotated[
    tuple[str, ...], AfterValidator(lambda names: tuple(find_species(n).name for n in names))
]


class StandardSpecies(Settings):
    """The species that DATRAS's StdSpecRecCode speaks of. Its code 1 covers all three lists."""

    pelagic: CommonNames = ()
    bottom: CommonNames = ()
    other: CommonNames = ()

    def codes(self, species: str) -> list[int]:
        """Return the codes under which a species was recorded. A bycatch species has none."""
        lists = {1: self.pelagic + self.bottom + self.other, 2: self.pelagic, 3: self.bottom}
        return [code for code, names in lists.items() if species in names]


class Stratum(Extended):
    """One area. With no `substrata` it is its own, and may have an `outline` in WKT.

    With a `depth` band, from its shallow limit in metres to just short of its deep one, it is the
    part of its rectangles or its outline that lies at those depths, and is its own substratum.
    """

    ADDED = ("depth",)

    km2: PositiveFloat
    substrata: Substrata = ()
    outline: str | None = None
    neighbours: tuple[str, ...] = ()
    borrowing_order: tuple[str, ...] = ()
    depth: tuple[NonNegativeFloat, PositiveFloat] | None = None

    def overlaps(self, other: "Stratum") -> bool:
        """Tell whether a depth band claims any haul that another stratum claims too."""
        (top, bottom), (other_top, other_bottom) = (s.depth or (0, inf) for s in (self, other))
        if self.substrata and other.substrata:
            is_shared = bool(set(self.substrata) & set(other.substrata))
        else:
            is_shared = self.outline == other.outline
        return is_shared and top < other_bottom and other_top < bottom


class SpeciesSettings(Settings):
    """How one species is indexed. Lengths are in cm, and tables are keyed by quarter."""

    plus_group: PositiveInt | None = None
    length_limits: dict[int, tuple[float, float]] = Field(default_factory=dict)
    class_width: PositiveFloat = 1.0
    weighted: bool = False
    day_only: bool = False
    pooled_key: bool = False


class Design(Extended):
    """A survey design. Get one from `load_design`; ``docs/designs.md`` explains each setting."""

    ADDED = ("standard_species", "maturity", "gear_factors", "notes")

    format: Literal[1] = 1
    name: str
    quarters: tuple[int, ...] = (1, 2, 3, 4)
    youngest_age: dict[int, NonNegativeInt] = Field(default_factory=dict)
    haul_validity: Codes = ("V",)
    gears: Codes = ()
    ages_from: Literal["all-hauls", "valid-hauls"] = "all-hauls"
    weighting: Literal["weighted-mean", "papers", "off"] = "weighted-mean"
    strata: dict[str, Stratum] = Field(min_length=1)
    join: dict[str, str] = Field(default_factory=dict)
    index_area: Substrata = ()
    weights: dict[str, NonNegativeFloat] = Field(default_factory=dict)
    species: dict[str, SpeciesSettings] = Field(default_factory=dict)
    standard_species: StandardSpecies | None = None
    maturity: dict[str, MaturityStage] = Field(default_factory=dict)
    gear_factors: dict[Annotated[str, AfterValidator(str.upper)], PositiveFloat] = Field(
        default_factory=dict
    )
    notes: tuple[str, ...] = ()

    @field_validator("species", mode="before")
    @classmethod
    def _by_common_name(cls, species: object) -> object:
        if not isinstance(species, dict):
            return species
        renamed: dict[str, object] = {}
        for name, settings in species.items():
            renamed = merged(renamed, {find_species(name).name: settings})
        return renamed

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        uses = Counter(part for name in self.strata for part in self._substrata(name))
        bands = {name: each.depth for name, each in self.strata.items() if each.depth}
        pairs = permutations(self.strata.items() if bands else (), 2)
        outlined = {name for name, stratum in self.strata.items() if stratum.outline}
        named = {*self.join, *self.join.values()}.union(
            *(stratum.neighbours + stratum.borrowing_order for stratum in self.strata.values())
        )
        problems = {
            "listed twice as a substratum": [name for name, count in uses.items() if count > 1],
            "named as a stratum, but not under [strata]": named - set(self.strata),
            "in index_area, but in no stratum": set(self.index_area) - set(uses),
            "without a polygon, though other strata have one": outlined
            and set(self.strata) - outlined,
            "given both a polygon and substrata": {n for n in outlined if self.strata[n].substrata},
            "given a depth band that does not run from shallow to deep": [
                name for name, (top, bottom) in bands.items() if top >= bottom
            ],
            "overlapping in both area and depth": {
                name
                for (a, one), (b, other) in pairs
                if a in bands and one.overlaps(other)
                for name in (a, b)
            },
            "both joined and joined to": set(self.join) & set(self.join.values()),
            "reserved for the total, so rename that stratum": {"all"} & set(self.strata),
        }
        for problem, names in problems.items():
            if names:
                raise ValueError(f"{', '.join(sorted(names))}: {problem}")
        return self

    def replace(self, **changes: Any) -> Self:
        """Return a checked copy with some settings changed.

        Parameters
        ----------
        **changes
            New values, laid out as in the TOML file. A dict changes only the keys that it holds.
            A changed preset gets a name that tells how it differs, unless you give a ``name``.
        """
        return super().replace(**changes).truthfully_named()

    def truthfully_named(self) -> Self:
        """Return the design, renamed if it bears the name of a preset from which it differs."""
        name = re.split(" cut to | with other ", self.name)[0]
        if name not in (path.stem for path in PRESETS.glob("*.toml")):
            return self
        preset = Design.checked(read_settings(name, PRESETS, "design"), name)
        # A copy of a preset that release 0.1 stored lacks the added keys, and is still that preset.
        changed = [
            key
            for key, value in self
            if key != "name" and value != getattr(preset, key) and (value or key not in self.ADDED)
        ]
        area, whole = (set(each.index_area or each.stratum_of) for each in (self, preset))
        if area < whole:
            name += f" cut to {counted(len(area), 'rectangle')}"
            changed = [key for key in changed if key not in ("index_area", "strata")]
        name += f" with other {', '.join(changed)}" if changed else ""
        return self if name == self.name else self.model_copy(update={"name": name})

    def joined(self, stratum: str) -> str:
        """Return the stratum that another has been joined to, or else that stratum itself."""
        return self.join.get(stratum, stratum)

    @property
    def stratum_of(self) -> dict[str, str]:
        """The stratum of each substratum."""
        return {part: self.joined(name) for name in self.strata for part in self._substrata(name)}

    def _substrata(self, name: str) -> tuple[str, ...]:
        stratum = self.strata[name]
        return stratum.substrata if stratum.substrata and not stratum.depth else (name,)

    def substrata_of(
        self, named: pd.Series, lat: pd.Series, lon: pd.Series, depth: pd.Series | None = None
    ) -> pd.Series:
        """Return the substrata as `named`, or for polygons and depth bands those of the places.

        A place on the border of two polygons goes to the first.
        """
        placed = {name: each for name, each in self.strata.items() if each.outline or each.depth}
        if not placed:
            return named
        metres = pd.to_numeric(pd.Series(depth, named.index), errors="coerce")
        found = named.mask(named.isin(placed), "").astype(object)
        for name, stratum in reversed(placed.items()):
            inside = named.isin(stratum.substrata) | (not stratum.substrata)
            if stratum.outline:
                inside &= outlines.is_inside(name, stratum.outline, lat, lon)
            if stratum.depth:
                inside &= metres.between(*stratum.depth, inclusive="left")
            found[inside] = name
        return found

    def strata_of(
        self, named: pd.Series, lat: pd.Series, lon: pd.Series, depth: pd.Series | None = None
    ) -> pd.Series:
        """Return the strata of `substrata_of`, with NaN outside the design."""
        return self.substrata_of(named, lat, lon, depth).map(self.stratum_of).astype(object)

    @property
    def km2(self) -> dict[str, float]:
        """The area of each stratum in square kilometres, after joining."""
        areas = {name: 0.0 for name in self.strata if name not in self.join}
        for name, stratum in self.strata.items():
            areas[self.joined(name)] += stratum.km2
        return areas

    def settings(self, species: str) -> SpeciesSettings:
        """Return the settings of a species by its common name, or the defaults.

        A simulated species, such as ``"simulated cod"``, has the settings of the real one.
        """
        return self.species.get(species.removeprefix("simulated "), SpeciesSettings())

    def __repr__(self) -> str:
        return f"<Design {self.name}: {len(self.km2)} strata, {len(self.stratum_of)} substrata>"

    __str__ = __repr__


def load_design(design: str | PathLike[str] | Design) -> Design:
    """Load a survey design.

    Parameters
    ----------
    design : str, path or Design
        ``"ns-ibts"``, ``"ns-ibts-cod"``, ``"jourdain2020"``, ``"bits"``, or the path of a TOML
        file, or of a shapefile, GeoPackage or GeoJSON file with a polygon per stratum.
        ``"sea.gpkg:strata"`` names a layer.

    Returns
    -------
    Design
        Immutable. `Design.replace` returns a changed copy.

    References
    ----------
    ICES (2013). NS-IBTS indices calculation procedure. DATRAS procedure document.

    Examples
    --------
    >>> import bayesalk as ba
    >>> ba.load_design("ns-ibts").replace(index_area=["41F0-F6"]).name
    'ns-ibts cut to 7 rectangles'
    """
    if isinstance(design, Design):
        return design.truthfully_named()
    path = Path(design)
    is_preset = (PRESETS / f"{design}.toml").is_file()
    if outlines.holds_polygons(path) and not is_preset:
        strata, notes = outlines.read_strata(path)
        values = {"name": path.stem, "strata": strata, "notes": notes}
    elif "polygons" in (values := read_settings(design, PRESETS, "design")):
        values = _with_polygons(values, path)
    loaded = Design.checked(values, str(design))
    return loaded if str(design) == loaded.name else loaded.truthfully_named()


@cache
def north_sea() -> Design:
    """Return the preset whose areas and standard species DATRAS's codes refer to."""
    return load_design("ns-ibts")


def _with_polygons(values: dict[str, Any], path: Path) -> dict[str, Any]:
    """Put a file's polygons in the place of all that its preset says of its own areas."""
    own = read_settings(path, None, "design")
    strata, notes = outlines.read_strata(*outlines.polygon_source(own, path))
    values = {k: v for k, v in values.items() if k not in (*_OF_AREAS, *outlines.POLYGON_KEYS)}
    values |= {key: own[key] for key in _OF_AREAS if key in own}
    # A polygon that depth bands lie within is divided among them, and is no stratum itself.
    divided = set()
    for name, band in values["strata"].items() if isinstance(values.get("strata"), dict) else ():
        if isinstance(band, dict) and "within" in band:
            require_choice(f"polygon in {path}, key strata.{name}.within:", band["within"], strata)
            divided.add(band["within"])
            band["outline"] = strata[band.pop("within")]["outline"]
    strata = {name: stratum for name, stratum in strata.items() if name not in divided}
    return merged({"strata": strata, "notes": notes}, values)


def rectangle_design(rectangles: Iterable[str]) -> Design:
    """Return the fallback for a survey with no preset: a plain mean over its rectangles."""
    names = tuple(sorted(set(rectangles)))
    whole = Stratum(km2=max(outlines.sea_km2(names), 1.0), substrata=names)
    return Design(name=FALLBACK, strata={"survey": whole})
