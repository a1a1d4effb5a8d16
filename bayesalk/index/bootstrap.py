"""The bootstraps by name, and the replicates of the index that they give."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayesalk._utils.arrays import Floats
from bayesalk._utils.parallel import Cluster
from bayesalk.errors import InputError
from bayesalk.index import resample_hauls as hauls
from bayesalk.index import resample_otoliths as otoliths
from bayesalk.index.weights import HaulWeights
from bayesalk.keys.base import SurveyKey

Average = Callable[[Floats, Floats], Floats]
"""A function like `HaulWeights.by_area`."""

CHUNK = 25
"""Replicates per stream of random numbers, so that chunks may run in any order or place."""


@dataclass(frozen=True)
class Bootstrap:
    """How hauls and otoliths are resampled.

    Where the key is rebuilt, `damping` below 1 pulls every count towards the survey's own, so that
    no otolith drops out, and the deviations are scaled back up (Fay's method; Judkins 1990).
    """

    draw_hauls: Callable[[HaulWeights, int, np.random.Generator], hauls.DrawnHauls]
    draw_otoliths: Callable[[SurveyKey, Floats, np.random.Generator], Floats]
    interval: str = "bias-corrected"
    damping: float = 1.0


BOOTSTRAPS = {
    "rescaled": Bootstrap(hauls.rao_wu, otoliths.with_their_haul, "pooled", damping=0.5),
    "ices": Bootstrap(hauls.from_area, otoliths.by_area_and_length),
    "modified-ices": Bootstrap(hauls.swapping_lone, otoliths.by_area_and_length),
    "stratified": Bootstrap(hauls.swapping_lone, otoliths.from_pseudo_population),
    "naive": Bootstrap(hauls.from_substratum, otoliths.by_area_and_length),
    "hierarchical": Bootstrap(hauls.two_stage, otoliths.with_their_haul),
}


def require_compatible(name: str, key: SurveyKey, refit: bool) -> None:
    """Refuse a bootstrap whose second stage makes no sense for the key."""
    if refit and key.draws is None:
        raise InputError(
            f"refit applies to the model key only: the {key.name} key is rebuilt on every "
            "replicate anyway. Leave it out."
        )
    if key.by_haul and (refit or key.draws is None):
        require_hauls_kept(name, key.name)


def require_hauls_kept(name: str, key: str) -> None:
    """Refuse a bootstrap that parts otoliths from their haul, for a key that is built by haul."""
    if BOOTSTRAPS[name].draw_otoliths is otoliths.by_area_and_length:
        raise InputError(
            f"The {name} bootstrap shuffles otoliths within an area, so they lose their haul, and "
            f"the {key} key cannot be rebuilt from them. Use rescaled, stratified or "
            "hierarchical with this key."
        )


def chunks(size: int, rng: np.random.Generator) -> list[tuple[int, np.random.Generator]]:
    """Split `size` replicates into chunks, each with its count and its own random numbers."""
    counts = [min(CHUNK, size - start) for start in range(0, size, CHUNK)]
    return list(zip(counts, rng.spawn(len(counts)), strict=True))


def replicate_index(
    key: SurveyKey,
    design: HaulWeights,
    bootstrap: Bootstrap,
    size: int,
    refit: bool,
    rng: np.random.Generator,
    cluster: Cluster,
    by_area: Average | None = None,
) -> tuple[Floats, Floats]:
    """Return replicates of the index by (replicate, area, age), and the same with the key fixed.

    A posterior is paired with the replicates draw by draw. Any other key, and a posterior with
    `refit`, is rebuilt from each replicate's otoliths. `by_area` stands in for the design's own.
    """
    by_area = by_area or design.by_area
    if key.draws is None or refit:
        task = partial(_rebuilt_chunk, key.for_rebuilding(), design, bootstrap, by_area)
        parts = cluster.map(task, chunks(size, rng), key.is_slow, "Bootstrap")
    else:
        # Spread over all the chains where there are more draws than replicates.
        paired = np.arange(size) * max(len(key.draws), size) // size % len(key.draws)
        parts = []
        for number, chunk in enumerate(chunks(size, rng)):
            weight = bootstrap.draw_hauls(design, *chunk).weight
            draws = key.draws[paired[number * CHUNK :][:CHUNK]]
            parts.append((by_area(weight, draws), by_area(weight, key.cpue)))
    full, fixed_key = map(np.concatenate, zip(*parts, strict=True))
    key.require_finite(full)
    return full, fixed_key


def _rebuilt_chunk(
    key: SurveyKey,
    design: HaulWeights,
    bootstrap: Bootstrap,
    by_area: Average,
    chunk: tuple[int, np.random.Generator],
) -> tuple[Floats, Floats]:
    weight, copies = bootstrap.draw_hauls(design, *chunk)
    counts = bootstrap.draw_otoliths(key, copies, chunk[1])
    full = rebuilt_index(key, design, weight, counts, bootstrap.damping, by_area)
    return full, by_area(weight, key.cpue)


def rebuilt_index(
    key: SurveyKey,
    design: HaulWeights,
    weight: Floats,
    counts: Floats,
    damping: float = 1.0,
    by_area: Average | None = None,
) -> Floats:
    """Return the index by (replicate, area, age), with the key rebuilt from otolith `counts`."""
    by_area = by_area or design.by_area
    if damping < 1:
        counts = damping * counts + (1 - damping) * key.as_sampled
    damped = by_area(
        damping * weight + (1 - damping) * design.weight, key.rebuilt_cpue(counts) + key.offset
    )
    return (damped - (1 - damping) * by_area(design.weight, key.cpue)) / damping
