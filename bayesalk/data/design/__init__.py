"""Survey designs: strata, substrata, weights and species settings, held as data."""

from bayesalk.data.design.definition import (
    Design,
    SpeciesSettings,
    load_design,
    north_sea,
    rectangle_design,
)

__all__ = ["Design", "SpeciesSettings", "load_design", "north_sea", "rectangle_design"]
