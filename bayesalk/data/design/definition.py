"""What a design holds, and how one is loaded."""

import re
from collections import Counter
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import pandas as pd
from pydantic import (
    AfterValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_serializer,
    model_validator,
)

from bayesalk._utils.settings import Settings, merged, read_settings
from bayesalk.data.design import outlines
from bayesalk.data.species import find_species
from bayesalk.errors import InputError, counted
from bayesalk.spatial.geography import expand_rectangles

PRESETS = Path(__file__).parent / "presets"


def _expanded(runs: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(name for run in runs for name in expand_rectangles(run))


Substrata = Annotated[tuple[str, ...], AfterValidator(_expanded)]
Codes = Annotated[tuple[str, ...], AfterValidator(lambda codes: tuple(map(str.upper, codes)))]
MaturityStage = bool | Literal["unknown"]
"""Whether a stage is mature."""

_OF_AREAS = ("strata", "join", "index_area", "weights")
FALLBACK = "rectangles"
"""The name of the design for a survey with no preset."""


CommonNames = Annotated[
    tuple[str, ...], AfterValidator(lambda names: tuple(find_species(n).name for n in names))
]


class _Extended(Settings):
    """Settings with keys that were added after release 0.1.

    A dump leaves those out while they are unused, so that a kept series still knows its design.
    """

    ADDED: ClassVar[tuple[str, ...]] = ()

    @model_serializer(mode="wrap")
    def _without_unused(self, dump: Any) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if value or key not in self.ADDED}


class StandardSpecies(Settings):
    """The species that DATRAS's StdSpecRecCode speaks of. Its code 1 covers all three lists."""

    pelagic: CommonNames = ()
    bottom: CommonNames = ()
    other: CommonNames = ()

    def codes(self, species: str) -> list[int]:
        """Return the codes under which a species was recorded. A bycatch species has none."""
        lists = {1: self.pelagic + self.bottom + self.other, 2: self.pelagic, 3: self.bottom}
        return [code for code, names in lists.items() if species in names]


class Stratum(Settings):
    """One area. With no `substrata` it is its own, and may have an `outline` in WKT."""

    km2: PositiveFloat
    substrata: Substrata = ()
    outline: str | None = None
    neighbours: tuple[str, ...] = ()
    borrowing_order: tuple[str, ...] = ()


class SpeciesSettings(Settings):
    """How one species is indexed. Lengths are in cm, and tables are keyed by quarter."""

    plus_group: PositiveInt | None = None
    length_limits: dict[int, tuple[float, float]] = Field(default_factory=dict)
    class_width: PositiveFloat = 1.0
    weighted: bool = False
    day_only: bool = False
    pooled_key: bool = False


class Design(_Extended):
    """A survey design. Get one from `load_design`; ``docs/designs.md`` explains each setting."""

    ADDED = ("standard_species", "maturity")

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
        uses = Counter(
            part for name, each in self.strata.items() for part in each.substrata or [name]
        )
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
        return {
            substratum: self.joined(name)
            for name, stratum in self.strata.items()
            for substratum in stratum.substrata or [name]
        }

    def substrata_of(self, named: pd.Series, lat: pd.Series, lon: pd.Series) -> pd.Series:
        """Return the substrata as `named`, or in a design of polygons those of the positions."""
        polygons = {name: each.outline for name, each in self.strata.items() if each.outline}
        if not polygons:
            return named
        return pd.Series(outlines.holding(polygons, lat, lon), named.index, object)

    def strata_of(self, named: pd.Series, lat: pd.Series, lon: pd.Series) -> pd.Series:
        """Return the strata of `substrata_of`, with NaN outside the design."""
        return self.substrata_of(named, lat, lon).map(self.stratum_of).astype(object)

    @property
    def km2(self) -> dict[str, float]:
        """The area of each stratum in square kilometres, after joining."""
        areas = {name: 0.0 for name in self.strata if name not in self.join}
        for name, stratum in self.strata.items():
            areas[self.joined(name)] += stratum.km2
        return areas

    def settings(self, species: str) -> SpeciesSettings:
        """Return the settings of a species by its common name, or the defaults."""
        return self.species.get(species, SpeciesSettings())

    def __repr__(self) -> str:
        return f"<Design {self.name}: {len(self.km2)} strata, {len(self.stratum_of)} substrata>"

    __str__ = __repr__


def load_design(design: str | PathLike[str] | Design) -> Design:
    """Load a survey design.

    Parameters
    ----------
    design : str, path or Design
        ``"ns-ibts"``, ``"ns-ibts-cod"``, ``"jourdain2020"``, or the path of a TOML file, or of a
        GeoJSON file with a polygon per stratum.

    Returns
    -------
    Design
        Immutable. `Design.replace` returns a changed copy.
    """
    if isinstance(design, Design):
        return design.truthfully_named()
    path = Path(design)
    if path.suffix.lower() in (".geojson", ".json"):
        values = {"name": path.stem, "strata": outlines.strata(path)}
    else:
        values = read_settings(design, PRESETS, "design")
    if (polygons := values.pop("polygons", None)) is not None:
        if not isinstance(polygons, str):
            raise InputError(f"{design}, key polygons: give the path of a GeoJSON file.")
        # The polygons take the place of all that a preset says of its own areas.
        own = read_settings(design, None, "design")
        values = {key: value for key, value in values.items() if key not in _OF_AREAS}
        values |= {key: own[key] for key in _OF_AREAS if key in own}
        values = merged({"strata": outlines.strata(path.parent / polygons)}, values)
    loaded = Design.checked(values, str(design))
    return loaded if str(design) == loaded.name else loaded.truthfully_named()


def rectangle_design(rectangles: Iterable[str]) -> Design:
    """Return the fallback for a survey with no preset: a plain mean over its rectangles."""
    # With one stratum the area cancels from the index, so any value will do.
    whole = Stratum(km2=1.0, substrata=tuple(sorted(set(rectangles))))
    return Design(name=FALLBACK, strata={"survey": whole})
