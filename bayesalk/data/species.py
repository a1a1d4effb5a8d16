"""Species by common name, Latin name, WoRMS AphiaID and ITIS serial number."""

from dataclasses import dataclass
from math import inf

from bayesalk.errors import InputError, suggestion


@dataclass(frozen=True)
class Species:
    """A species. One that is not listed here is named by its AphiaID.

    It has several ITIS serial numbers, `tsn`, if it has been renamed. `group` tells whether a
    closed list of gadoids or of flatfish holds it, and `max_cm` is the greatest length that DATRAS
    expects of it (ICES's species table of 2009).
    """

    name: str
    aphia: int
    latin: str | None = None
    tsn: tuple[int, ...] = ()
    max_cm: float = inf
    group: str | None = None


SPECIES = (
    Species("cod", 126436, "Gadus morhua", (164712,), 150, "gadoid"),
    Species("haddock", 126437, "Melanogrammus aeglefinus", (164744,), 80, "gadoid"),
    Species("whiting", 126438, "Merlangius merlangus", (164758,), 70, "gadoid"),
    Species("saithe", 126441, "Pollachius virens", (164727,), 120, "gadoid"),
    Species("Norway pout", 126444, "Trisopterus esmarkii", (164756,), 32, "gadoid"),
    Species("herring", 126417, "Clupea harengus", (161722,), 40),
    Species("sprat", 126425, "Sprattus sprattus", (161789,), 20),
    Species("mackerel", 127023, "Scomber scombrus", (172414,), 65),
    Species("plaice", 127143, "Pleuronectes platessa", (172902,), 90, "flatfish"),
    Species("flounder", 127141, "Platichthys flesus", (172894,), 55, "flatfish"),
    Species("dab", 127139, "Limanda limanda", (172881,), 40, "flatfish"),
    Species("turbot", 127149, "Scophthalmus maximus", (616195, 172748), 100, "flatfish"),
    Species("brill", 127150, "Scophthalmus rhombus", (172749,), 65, "flatfish"),
    Species("sole", 127160, "Solea solea", (173001, 173002), 55, "flatfish"),
    Species("lemon sole", 127140, "Microstomus kitt", (172888,), 70, "flatfish"),
    Species("witch", 127136, "Glyptocephalus cynoglossus", (172873,), 52, "flatfish"),
    Species("hake", 126484, "Merluccius merluccius", (164795,), 120, "gadoid"),
    Species("horse mackerel", 126822, "Trachurus trachurus", (168588,), 45),
    Species("sardine", 126421, "Sardina pilchardus", (161813,), 40),
)

SUPERSEDED = {154473: 127149}
"""Former AphiaIDs that files still use, such as turbot's as Psetta maxima, and the valid ones."""

_BY_APHIA = {species.aphia: species for species in SPECIES}
_BY_NAME = {name: each for each in SPECIES for name in (each.name, each.latin) if name}


def find_max_length(name: str) -> float:
    """Return a species' greatest length in cm by its common name, or infinity if it is unknown."""
    return _BY_NAME[name].max_cm if name in _BY_NAME else inf


def find_species(name: str | int) -> Species:
    """Look up a common name, a Latin name or an AphiaID, in any letter case."""
    text = " ".join(str(name).replace("-", " ").replace("_", " ").split())
    if text.isdecimal():
        return _BY_APHIA.get(SUPERSEDED.get(int(text), int(text)), Species(text, int(text)))
    for known, species in _BY_NAME.items():
        if known.casefold() == text.casefold():
            return species
    raise InputError(
        f"Unknown species {name!r}.{suggestion(text, _BY_NAME)} Give an AphiaID, or the common or "
        f"Latin name of: {', '.join(species.name for species in SPECIES)}."
    )
