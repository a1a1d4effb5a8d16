"""The index by length group of one survey or many."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayesalk._utils.arrays import Floats, Ints
from bayesalk._utils.notes import of_kind
from bayesalk.biology.fits import WeightSource
from bayesalk.biology.model import BiologyFit
from bayesalk.data.ages import Ages
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, warn
from bayesalk.index.abundance import check_options
from bayesalk.index.base import Index
from bayesalk.index.bootstrap import BOOTSTRAPS
from bayesalk.index.estimates import Estimates, correlation_of
from bayesalk.index.lengths import LengthEstimator, LengthGroups
from bayesalk.index.quantity import Quantity
from bayesalk.io.regions import RegionSource, read_regions
from bayesalk.series.recipe import as_surveys


def length_index(
    surveys: Survey | Sequence[Survey],
    bins: Sequence[float],
    *,
    ages: tuple[int, int] | None = None,
    bootstrap: str = "rescaled",
    replicates: int = 1000,
    interval: str | None = None,
    seed: int = 0,
    quantity: str = "numbers",
    per: str | None = None,
    spread: str | float | None = None,
    by_sex: bool = False,
    regions: RegionSource | None = None,
    weight: WeightSource = None,
    maturity: BiologyFit | None = None,
) -> Index:
    """Compute the design-based index by length group, which needs no aged fish.

    Its `Index.composition` is the length composition. A group such as ``<20`` or ``35+`` is an
    index of recruits or of the exploitable stock, which `Index.part` takes out with ``lengths=``.

    Parameters
    ----------
    surveys : Survey or list of Survey
    bins : list of float
        The lower edges in cm, each of which must start one of the survey's length classes. The
        last group has all longer fish, and shorter fish than the first edge get a group too.
    ages : (int, int), optional
        The youngest age and the plus group in which `Index.age_at_length` counts the aged fish.
        With them, an export for Stock Synthesis has conditional ages at length.
    bootstrap, replicates, interval, seed, quantity, per, spread, by_sex, regions
        As for `abundance_index`.
    weight, maturity : optional
        As for `abundance_index`, but a fit must have been made with ``age=False``.

    Returns
    -------
    Index
        Its tables have the column ``length`` in place of ``age``. The errors carry those of any
        models of weight, maturity and sex, which count as the key's.

    Examples
    --------
    >>> import bayesalk as ba
    >>> survey = ba.simulate_survey(ba.Scenario(patchiness=0.3)).survey
    >>> ba.length_index(survey, [20, 35], replicates=200).summary()["length"].tolist()
    ['<20', '20-35', '35+']
    """
    check_options(bootstrap, replicates, interval, seed)
    listed, counted = as_surveys(surveys), None if ages is None else Ages.of(ages)
    estimator = LengthEstimator(
        LengthGroups.of(bins),
        Quantity(quantity, per, by_sex, spread, weight, maturity),
        None if regions is None else read_regions(regions),
        bootstrap,
        interval or BOOTSTRAPS[bootstrap].interval,
        replicates,
        seed,
    )
    if counted and not any(len(survey.fish) for survey in listed):
        raise InputError("No survey has aged fish, so there are no ages at length. Give no ages.")
    with threadpool_limits(1):
        own = [estimator.estimates(survey) for survey in listed]
    aged = [estimator.aged_fish(each, counted) for each in listed if counted and len(each.fish)]
    notes = [note for each in (*(e.notes for e in own), *(n for _, n in aged)) for note in each]
    for note in of_kind(notes, "failed check", "pooled ages"):
        warn(f"{note.survey}: {note}")
    table = pd.concat([each.table for each in own], ignore_index=True)
    # The rows of the strata need no draws, so they are numbered last.
    table.index = pd.Index(np.argsort(np.argsort(table["area"] != "all", kind="stable")))
    # One seed has resampled every survey, whose errors are independent.
    orders = [np.random.default_rng(k).permutation(replicates) for k in range(len(own))]
    draws, fixed_key = (
        np.hstack(
            [
                getattr(e, name)[np.ix_(at, e.rows().index)]
                for e, at in zip(own, orders, strict=True)
            ]
        )
        for name in ("draws", "fixed_key")
    )
    counts = pd.concat([each for each, _ in aged], ignore_index=True) if aged else None
    survey_of = np.repeat(np.arange(len(own)), [len(each.rows()) for each in own])
    correlation = partial(_within_surveys, draws, survey_of)
    means = partial(_age_at_length, counts)
    return Index(Estimates(table, draws, (*notes,), means, correlation, fixed_key=fixed_key))


def _within_surveys(draws: Floats, survey_of: Ints, at: Ints) -> Floats:
    return np.asarray(correlation_of(draws, at) * (survey_of[at, None] == survey_of[at]))


def _age_at_length(counts: pd.DataFrame | None, name: str) -> pd.DataFrame:
    if name != "age_at_length":
        raise InputError("An index by length has no mean at age. Use index_series.")
    return pd.DataFrame() if counts is None else counts.copy()
