"""The index of abundance at age: catch at length, through a key, averaged by the design."""

from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bayesalk._utils.arrays import Floats
from bayesalk._utils.parallel import Cluster
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, require_choice, require_count, warn
from bayesalk.index import notes
from bayesalk.index.bootstrap import (
    BOOTSTRAPS,
    replicate_index,
    require_compatible,
    require_hauls_kept,
)
from bayesalk.index.intervals import INTERVALS, REPLICATES_NEEDED
from bayesalk.index.result import IndexResult
from bayesalk.index.weights import HaulWeights
from bayesalk.keys.base import Key
from bayesalk.keys.named import as_key


def abundance_index(
    survey: Survey,
    key: Key | str,
    *,
    ages: tuple[int, int] | None = None,
    bootstrap: str = "rescaled",
    replicates: int = 1000,
    interval: str | None = None,
    refit: bool = False,
    seed: int = 0,
    scheduler: Any = None,
    workers: int | None = None,
) -> IndexResult:
    """Compute the index of abundance at age, with its uncertainty.

    Catch per unit effort at length goes through the key, and is averaged over the hauls of a
    rectangle, the rectangles of an area, and the areas by their size (Jourdain et al. 2020,
    equations 1 to 5).

    Parameters
    ----------
    survey : Survey
    key : ALKFit, "area", "haul", AreaKey or HaulKey
        The index uses the posterior mean of a model's fit.
    ages : (int, int), optional
        The youngest age and the plus group. By default the fit's, or else the design's.
    bootstrap : str, default "rescaled"
        ``"rescaled"`` has Rao-Wu weights, whose variance is unbiased. The papers' procedures are
        ``"ices"``, ``"modified-ices"``, ``"stratified"``, ``"naive"`` and ``"hierarchical"``.
    replicates : int, default 1000
        At least 40, or 0 for the index alone.
    interval : {"pooled", "log-t", "bias-corrected", "percentile"}, optional
        By default ``"pooled"`` for the rescaled bootstrap, and else ``"bias-corrected"``. The first
        pools the variance over rectangles, and allows for a large catch that was missed.
    refit : bool, default False
        Refit a model key's coefficients on each replicate, instead of pairing the replicate with
        a posterior draw.
    seed : int, default 0
    scheduler : str or distributed.Client, optional
        Rebuild the key on this Dask cluster. The numbers are the same wherever the work runs.
    workers : int, optional
        The number of local processes. By default, refits use every core.

    Returns
    -------
    IndexResult
        In fish per unit of effort, which is an hour in DATRAS.
    """
    if not isinstance(survey, Survey):
        raise InputError(f"Got a {type(survey).__name__}. Give one survey, from read_survey.")
    check_options(bootstrap, replicates, interval, seed)
    design, cluster = HaulWeights.of(survey), Cluster(scheduler, workers)
    if replicates and np.count_nonzero(design.weight) < 2:
        raise InputError(f"{survey.title} has one haul, which has no variance. Use 0 replicates.")
    with threadpool_limits(1):
        applied = as_key(key).apply(survey, ages)
        require_compatible(bootstrap, applied, refit)
        cpue = applied.cpue
        full: Floats = np.zeros((0, len(design.areas), applied.ages.size))
        fixed_key = full
        if replicates:
            # A stream of its own, since the same seed may have made the posterior draws.
            rng = np.random.default_rng([seed, 1])
            full, fixed_key = replicate_index(
                applied, design, BOOTSTRAPS[bootstrap], replicates, refit, rng, cluster
            )
        result = IndexResult(
            survey,
            applied.ages,
            f"refitted {applied.name}" if refit and replicates else applied.name,
            bootstrap,
            interval or BOOTSTRAPS[bootstrap].interval,
            seed,
            design,
            cpue,
            applied.borrowed_cpue,
            full,
            fixed_key,
        )
    failed, cautions = tuple(applied.failed_checks), notes.cautions(result, applied, replicates)
    for message in (*failed, *cautions):
        warn(f"{survey.title}: {message}")
    is_rebuilt = refit or applied.draws is None
    of_design = notes.of_design(result, applied, design, replicates, is_rebuilt)
    return replace(
        result,
        notes=(*of_design, *applied.notes, *failed, *cautions),
        area_notes=tuple(notes.by_area(result, applied, replicates)),
        failed_checks=failed,
    )


def check_options(
    bootstrap: str, replicates: int, interval: str | None, seed: int, by_haul: str | None = None
) -> None:
    """Refuse bad options. The command line calls this before it reads or fits anything.

    `by_haul` names the key, if it is known to be rebuilt from each haul's otoliths.
    """
    require_choice("bootstrap", bootstrap, BOOTSTRAPS)
    if by_haul:
        require_hauls_kept(bootstrap, by_haul)
    if interval is not None:
        require_choice("interval", interval, INTERVALS)
    require_count("seed", seed, 0)
    require_count("replicates", replicates, 0)
    if 0 < replicates < REPLICATES_NEEDED:
        raise InputError(
            f"A 95% interval needs at least {REPLICATES_NEEDED} replicates, not {replicates}. "
            "Give more, or 0 for the index alone."
        )
