"""Species by common name, Latin name, WoRMS AphiaID and ITIS serial number."""

from dataclasses import dataclass

from bayesalk.errors import InputError, suggestion


@dataclass(frozen=True)
class Species:
    """A species. One that is not listed here is named by its AphiaID.

    `group` tells which of a haul's recording codes says whether the species was looked for.
    """

    name: str
    aphia: int
    latin: str | None = None
    tsn: int | None = None
    group: str = "bycatch"


SPECIES = (
    Species("cod", 126436, "Gadus morhua", 164712, "roundfish"),
    Species("haddock", 126437, "Melanogrammus aeglefinus", 164744, "roundfish"),
    Species("whiting", 126438, "Merlangius merlangus", 164758, "roundfish"),
    Species("saithe", 126441, "Pollachius virens", 164727, "roundfish"),
    Species("Norway pout", 126444, "Trisopterus esmarkii", 164756, "roundfish"),
    Species("herring", 126417, "Clupea harengus", 161722, "pelagic"),
    Species("sprat", 126425, "Sprattus sprattus", 161789, "pelagic"),
    Species("mackerel", 127023, "Scomber scombrus", 172414, "pelagic"),
    Species("plaice", 127143, "Pleuronectes platessa", 172902, "standard"),
    Species("flounder", 127141, "Platichthys flesus", 172894),
    Species("dab", 127139, "Limanda limanda", 172881),
    Species("turbot", 127149, "Scophthalmus maximus", 616195),
    Species("brill", 127150, "Scophthalmus rhombus", 172749),
    Species("sole", 127160, "Solea solea", 173001),
    Species("lemon sole", 127140, "Microstomus kitt", 172888),
    Species("witch", 127136, "Glyptocephalus cynoglossus", 172873),
    Species("hake", 126484, "Merluccius merluccius", 164795),
    Species("horse mackerel", 126822, "Trachurus trachurus", 168588),
    Species("sardine", 126421, "Sardina pilchardus", 161813),
)

SUPERSEDED = {154473: 127149}
"""Former AphiaIDs that files still use, such as turbot's as Psetta maxima, and the valid ones."""

_BY_APHIA = {species.aphia: species for species in SPECIES}
_BY_NAME = {name: each for each in SPECIES for name in (each.name, each.latin) if name}


def find_species(name: str | int) -> Species:
    """Look up a common name, a Latin name or an AphiaID, in any letter case."""
    text = " ".join(str(name).replace("-", " ").replace("_", " ").split())
    if text.isdecimal():
        return _BY_APHIA.get(int(text), Species(text, int(text)))
    for known, species in _BY_NAME.items():
        if known.casefold() == text.casefold():
            return species
    raise InputError(
        f"Unknown species {name!r}.{suggestion(text, _BY_NAME)} Give an AphiaID, or the common or "
        f"Latin name of: {', '.join(species.name for species in SPECIES)}."
    )
