"""The size of a catch model's mesh, from the hauls' spacing and the range of a pilot fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

from bayesalk._utils.progress import tracked
from bayesalk.catch.definition import SIZES, CatchPart, Layout
from bayesalk.catch.effects import anisotropy
from bayesalk.catch.prediction import Drawn
from bayesalk.errors import holding_warnings
from bayesalk.inference import laplace
from bayesalk.lgm.model import SLOW_ROWS
from bayesalk.spatial.mesh import Mesh

NEIGHBOURS = 6
"""A vertex has so many at the distance of a side, so a haul's tell the hauls' spacing."""
SIDES_PER_RANGE = 3
"""A fit's check asks for two, but a coarse pilot finds a longer range than the fit will."""
PILOTS, PILOT_TOLERANCE = 3, 0.5
MOST_COEFFICIENTS = 100_000
"""A finer mesh is not chosen if its fields would have more, whose 1,000 draws take 0.8 GB."""


def haul_spacing(layout: Layout) -> float:
    """Return the median distance in km from a haul to the sixth nearest of its year."""
    km, years = layout.box.km(layout.hauls), layout.hauls.groupby("year").indices.values()
    apart = [KDTree(km[own]).query(km[own], [NEIGHBOURS + 1])[0] for own in years]
    return float(np.median(np.concatenate(apart)))


def _pilot_range(parts: Sequence[CatchPart]) -> float:
    """Return the shortest range of some parts in km, near the hyperparameters' mode."""
    ranges = []
    for part in parts:
        mode = part.hyperprior.values(laplace.search(part.target(), [PILOT_TOLERANCE])[0].hyper)
        ranges += [value for name, value in mode.items() if name.endswith("field_range_km")]
        ranges += [each["shortest_km"] for each in anisotropy([Drawn(part, mode)])]
    return float(min(ranges))


def with_chosen_mesh(layout: Layout, responses: Sequence[str]) -> Layout:
    """Return a layout on the coarsest of `SIZES` that is fine enough, or else on the finest.

    It is fine enough where its sides are at most a third of the range, or no longer than the
    spacing of a year's hauls, below which the data say little of a year's field. The range is the
    median of up to three responses, fitted on the coarsest mesh, which `layout` has.
    """
    hauls, enough, mesh = layout.hauls, haul_spacing(layout), layout.mesh
    if not mesh or mesh.spacing_km(hauls) <= enough:
        return layout
    chosen = np.unique(np.linspace(0, len(responses) - 1, 2 * PILOTS + 1)[1::2].round())
    # The fit itself warns of all that the pilots would.
    with holding_warnings(), threadpool_limits(1):
        pilots = [layout.parts(responses[int(k)]) for k in chosen]
        is_slow = len(hauls) * len(pilots) > SLOW_ROWS
        ranges = [*map(_pilot_range, tracked(pilots, "Choosing the mesh", is_slow))]
    designs = (design for part in pilots[0] for design in part.designs if design.is_sparse)
    fields = len(responses) * sum(len(design.term.levels) for design in designs)
    enough = max(enough, float(np.median(ranges)) / SIDES_PER_RANGE)
    for size in SIZES[1:]:
        if mesh.spacing_km(hauls) <= enough or size * fields > MOST_COEFFICIENTS:
            break
        mesh = Mesh.around(hauls, vertices=size)
    return replace(layout, mesh=mesh)
