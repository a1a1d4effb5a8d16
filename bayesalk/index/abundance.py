"""The index of abundance at age: catch at length, through a key, averaged by the design."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, Literal, overload

import numpy as np
from threadpoolctl import threadpool_limits

from bayesalk._utils.notes import Note, of_kind
from bayesalk._utils.parallel import Cluster
from bayesalk.biology.fits import WeightSource
from bayesalk.biology.model import BiologyFit
from bayesalk.data.survey import Survey
from bayesalk.errors import MOST_DRAWS, InputError, require_choice, require_count, warn
from bayesalk.index import coverage, notes
from bayesalk.index.bootstrap import (
    BOOTSTRAPS,
    require_compatible,
    require_hauls_kept,
)
from bayesalk.index.domains import Domains
from bayesalk.index.estimator import Estimator
from bayesalk.index.intervals import INTERVALS, REPLICATES_NEEDED
from bayesalk.index.quantity import Quantity
from bayesalk.index.result import IndexParts, IndexResult
from bayesalk.index.valued import ValuedKey
from bayesalk.io.regions import RegionSource, read_regions
from bayesalk.keys.base import Key
from bayesalk.keys.named import as_key


@overload
def abundance_index(
    survey: Survey,
    key: Key | str,
    *,
    by_sex: Literal[False] = ...,
    regions: None = ...,
    **options: Any,
) -> IndexResult: ...
@overload
def abundance_index(survey: Survey, key: Key | str, **options: Any) -> IndexResult | IndexParts: ...
def abundance_index(  # type: ignore[misc]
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
    quantity: str = "numbers",
    per: str | None = None,
    spread: str | float | None = None,
    by_sex: bool = False,
    regions: RegionSource | None = None,
    weight: WeightSource = None,
    maturity: BiologyFit | None = None,
) -> IndexResult | IndexParts:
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
        The youngest age and the plus group. By default the fit's, or else the design's. Younger
        fish count as the youngest age, with a warning. `Index.part` leaves ages out.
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
    quantity : {"numbers", "biomass", "ssb"}, default "numbers"
        The last two are in kg, of all fish and of the mature ones. They come from the lengths.
    per : "km2", optional
        Divide each catch by the area that its haul swept, and not by its effort.
    spread : {"wing", "door"} or float, optional
        The width of that area, as for `Survey.swept_area`. By default the wing spread.
    by_sex : bool, default False
        Give an index of females and one of males, which sum to that of all fish.
    regions : dict, DataFrame or path, optional
        Give an index for each region, with the key of all the fish. A dict maps each name to ICES
        rectangles or to a polygon. A file is GeoJSON, a shapefile, a GeoPackage, TOML with lists
        of rectangles, or CSV with the columns ``region`` and ``rectangle``.
    weight, maturity : optional
        Fits of `WeightModel` and `MaturityModel`. By default they are fitted to this survey when
        needed. `weight` may also be a pair (a, b), for a weight in kg of ``a * cm**b``.

    Returns
    -------
    IndexResult
        By default in fish per unit of effort, which is an hour in DATRAS. With `by_sex` or
        `regions`, it is an `IndexParts`.

    References
    ----------
    Jourdain, N. O. A. S., Breivik, O., Fuglebakk, E., Aanes, S. and Vølstad, J. H. (2020).
    Evaluation of sampling strategies for age determination of cod (Gadus morhua) sampled at the
    North Sea International Bottom Trawl Survey. ICES Journal of Marine Science 77, 859-869.

    Rao, J. N. K., Wu, C. F. J. and Yue, K. (1992). Some recent work on resampling methods for
    complex surveys. Survey Methodology 18, 209-217.

    Examples
    --------
    >>> import bayesalk as ba
    >>> simulation = ba.simulate_survey(ba.Scenario(patchiness=0.3))
    >>> result = ba.abundance_index(simulation.survey, key="area", replicates=200)
    >>> result.summary()["age"].tolist()
    ['1', '2', '3', '4', '5', '6+']
    """
    if not isinstance(survey, Survey):
        raise InputError(f"Got a {type(survey).__name__}. Give one survey, from read_survey.")
    check_options(bootstrap, replicates, interval, seed)
    counted = Quantity(quantity, per, by_sex, spread, weight, maturity)
    given, survey, cluster = survey, counted.rescaled(survey), Cluster(scheduler, workers)
    domains = Domains.of(survey, None if regions is None else read_regions(regions))
    domains.require_variance(survey, replicates)
    with threadpool_limits(1):
        applied = as_key(key).apply(survey, ages)
        require_compatible(bootstrap, applied, refit)
        biology = counted.biology(applied, seed)
        estimator = Estimator(
            applied, biology, domains, counted.sexes, bootstrap, replicates, refit, seed, workers
        )
        parts = [*_parts(estimator, counted, interval or BOOTSTRAPS[bootstrap].interval, cluster)]

    def of_each(sentences: Callable[[IndexResult], Iterable[str]]) -> list[Note]:
        return [
            Note(each).prefixed(part.subset.prefix) for part in parts for each in sentences(part)
        ]

    pooled = notes.pooled_ages(survey, applied.ages, applied.ages_read)
    cautions = [
        *of_kind(pooled, "pooled ages"),
        *of_each(lambda part: notes.cautions(part, applied, replicates)),
    ]
    for message in (*applied.failed_checks, *cautions):
        warn(f"{survey.title}: {message}")
    is_rebuilt = refit or applied.draws is None
    failed = tuple(
        Note(m, "failed check") for m in (*applied.failed_checks, *biology.failed_checks)
    )
    remarks = (
        *of_each(lambda part: part.notes),
        *coverage.gaps(survey),
        *notes.of_design(applied, domains.design, bootstrap if replicates else None, is_rebuilt),
        *of_kind(pooled, "remark"),
        *domains.notes,
        *counted.notes(given, survey),
        *applied.notes,
        *biology.notes,
        *failed,
        *cautions,
    )
    of_areas = tuple(of_each(lambda part: notes.by_area(part, applied, replicates)))
    parts = [
        replace(part, notes=tuple(map(Note, remarks)), area_notes=of_areas, failed_checks=failed)
        for part in parts
    ]
    first = parts[0]
    if regions is None and not by_sex:
        return first
    shared = first.survey, first.ages, first.quantity, first.notes
    return IndexParts(tuple(parts), *shared, of_areas, failed)


def _parts(
    estimator: Estimator, quantity: Quantity, interval: str, cluster: Cluster
) -> Iterator[IndexResult]:
    """Yield the index of each region and sex, with the notes that are its own."""
    key, size = estimator.key, estimator.size
    valued = quantity.valued(key, estimator.biology)
    at_length = valued.at_length if isinstance(valued, ValuedKey) else [key.survey.cpue]
    one_fish = valued.one_fish if isinstance(valued, ValuedKey) else np.ones(key.ages.size)
    for part, replicated in estimator.replicate(valued, cluster).items():
        columns, full, fixed_key = replicated
        design, cpue = estimator.domains.weights[part.region], valued.cpue[:, columns]
        result = IndexResult(
            key.survey,
            key.ages,
            f"refitted {key.name}" if estimator.refit and size else key.name,
            estimator.bootstrap,
            interval,
            estimator.seed,
            design,
            cpue,
            valued.borrowed_cpue[:, columns],
            full,
            fixed_key,
            at_length[estimator.sexes.index(part.sex)],
            one_fish,
            estimator.log_errors(valued, part.region, replicated) if size else {},
            estimator.means,
            quantity.name,
            part,
            model=key.model,
        )
        yield replace(result, notes=tuple(map(Note, notes.of_part(result, cpue, design, size))))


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
    require_count("replicates", replicates, 0, MOST_DRAWS)
    if 0 < replicates < REPLICATES_NEEDED:
        raise InputError(
            f"A 95% interval needs at least {REPLICATES_NEEDED} replicates, not {replicates}. "
            "Give more, or 0 for the index alone."
        )
