"""Survey effort carried through the assessment (Subbey et al. 2012, section 4)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk._utils.display import Displayed, as_text
from bayesalk._utils.parallel import Cluster
from bayesalk.assessment.fleet import Fleet, fleet_of
from bayesalk.assessment.model import StockModel
from bayesalk.effort.hauls import PLACEMENTS
from bayesalk.effort.power_law import power_laws
from bayesalk.effort.result import EffortStudy, PlanDraws
from bayesalk.errors import InputError, counted, warn
from bayesalk.index.intervals import ratio
from bayesalk.inference import laplace
from bayesalk.series.ages import series_title

REFIT_TOLERANCE = 1e-4
QUANTITIES = ("ssb", "old")


@dataclass(frozen=True, eq=False, repr=False)
class AssessmentEffort(Displayed):
    """The precision of a stock under several survey plans. Get one from `assessment_effort`.

    Attributes
    ----------
    notes : tuple of str
    """

    _model: StockModel
    _study: EffortStudy
    _table: pd.DataFrame
    notes: tuple[str, ...]

    def summary(self) -> pd.DataFrame:
        """Return a row per plan, ``catch_error``, ``quantity`` and ``year``.

        The quantities are ``ssb`` and the numbers in the ``old`` group. ``mean``, ``sd`` and their
        ratio ``rse`` are over the ``refits`` that converged, and ``failed`` counts the others.
        ``rse_mc`` is the Monte Carlo error. ``zeros`` is the mean number of values that a replicate
        series lost for not being positive.
        """
        return self._table.copy()

    def power_law(self, threshold: float = 1e-4) -> pd.DataFrame:
        """Return `EffortStudy.power_law` for each scheme, catch error, quantity and year."""
        return power_laws(self._table, ["scheme", "catch_error", "quantity", "year"], threshold)

    def sample_sizes(self, threshold: float = 1e-4) -> pd.DataFrame:
        """Set each survey's effective sample sizes beside the hauls that the old group needs.

        This is Table 1 of Subbey et al. (2012). ``enough_hauls`` is from `power_law`, with the
        first scheme and no error in the catch.
        """
        old_age = min(
            self._model.definition.reporting.old_age, *(p.ages.plus for p in self._study.pilots)
        )
        effects = self._study.design_effects(old_age).query("unit == 'haul'")
        total, old = (effects[k::2].reset_index(drop=True) for k in (0, 1))
        sizes = total[["year", "quarter"]].assign(
            hauls=total["sample"],
            effective_total=total["effective_sample"],
            effective_old=old["effective_sample"],
        )
        laws = self.power_law(threshold).query("quantity == 'old' and not catch_error")
        return sizes.merge(laws.groupby("year").head(1)[["year", "exponent", "enough_hauls"]])

    @property
    def title(self) -> str:
        """The first and the last pilot survey."""
        return self._study.title

    def to_text(self, threshold: float = 1e-4) -> str:
        """Return what printing shows, with the `threshold` of `power_law`."""
        return as_text(self._blocks(threshold))

    def _blocks(self, threshold: float = 1e-4) -> Iterator[str | pd.DataFrame]:
        table, study = self._table, self._study
        yield f"Relative standard error of SSB in %, for {self._model.definition.reporting.title}"
        yield f"{study.key} key, hauls {PLACEMENTS[study.placement]}"
        for (scheme, error), rows in table.query("quantity == 'ssb'").groupby(
            ["scheme", "catch_error"], sort=False
        ):
            yield f"Otoliths {scheme}, {'with' if error else 'without'} error in the catch"
            wide = rows.pivot(index="year", columns="hauls", values="rse").map(
                lambda x: f"{100 * x:.1f}"
            )
            wide = wide.rename(columns="{} hauls".format).rename_axis(columns=None)
            if rows["hauls"].nunique() > 1:
                law = power_laws(rows, ["year"], threshold).set_index("year")
                wide = wide.assign(
                    exponent=law["exponent"].map("{:.2f}".format),
                    enough=law["enough_hauls"].map("{:.0f}".format),
                )
            yield wide.reset_index()
        yield from self.notes


def assessment_effort(
    model: StockModel, study: EffortStudy, *, scheduler: Any = None, workers: int | None = None
) -> AssessmentEffort:
    """Refit a stock to each replicate series of an effort study.

    The study's surveys take the place of the stock's fleets, and the years are those that both
    have. Each plan runs without error in the catch, and with it if the model has any. Then the
    catch is drawn anew for each replicate too. The surveys' variation beyond sampling error is
    estimated once, from the pilots.

    With a key that the years share, each replicate series has errors that are tied between years.
    The stock model takes them as independent, as it would in use, so the result counts that cost.

    Parameters
    ----------
    model : StockModel
    study : EffortStudy
        Of several years, such as ``effort_study(surveys, hauls=[50, 100, 200], replicates=100)``.
    scheduler, workers : optional
        As for `index_series`.

    Returns
    -------
    AssessmentEffort

    References
    ----------
    Subbey, S., Aanes, S. and Vølstad, J. H. (2012). Evaluating how precision in estimates of
    abundance indices by age from a fisheries-independent trawl survey affects the assessment of
    Northeast Arctic cod. ICES CM 2012/F.

    Examples
    --------
    >>> import bayesalk as ba
    >>> simulated = ba.simulate_stock()
    >>> surveys = [simulated.trawl(year).survey for year in range(2010, 2015)]
    >>> study = ba.effort_study(surveys, "area", schemes=[5], hauls=[50, 400], replicates=40)
    >>> model = ba.StockModel(simulated.stock, catch_sd=0)
    >>> table = ba.assessment_effort(model, study, workers=1).summary()
    >>> last = table.query("quantity == 'ssb' and year == 2014").set_index("hauls")
    >>> bool(last["rse"][400] < last["rse"][50] / 2)  # more hauls give a more precise SSB
    True
    """
    if not isinstance(model, StockModel) or not isinstance(study, EffortStudy):
        raise InputError("Give a StockModel, and the result of effort_study.")
    study.standard_errors()
    cluster, every_year = Cluster(scheduler, workers), (*study.earlier, *study.draws)
    surveys = [draws.pilot.survey for draws in every_year]
    if len({survey.species for survey in surveys}) > 1:
        raise InputError("The study holds several species. Give that of the stock alone.")
    first = max(min(survey.year for survey in surveys), model.stock.years[0])
    last = min(max(survey.year for survey in surveys), model.stock.years[1])
    if last - first < 4:
        raise InputError("The surveys and the stock share under five years. Give more of both.")
    plans: dict[tuple[Any, ...], list[PlanDraws]] = {}
    for draws in every_year:
        if draws.scheme in study.schemes:
            plans.setdefault((draws.hauls, draws.scheme), []).append(draws)
    pilots = next(iter(plans.values()))
    fleets = _fleets(pilots, [each.pilot.covariance().to_numpy() for each in pilots])
    stock, tasks = model.stock.between(first, last).with_fleets(fleets), []
    for catch_error in (False, True)[
        : 1 + (model.for_stock(stock).definition.catch_root is not None)
    ]:
        base = model.for_stock(stock, catch_error)
        approximation = base.mode()
        if not approximation.converged:
            warn(f"{stock.name}: the fit to the pilots' own series did not converge.")
        tasks += [_Task(base, approximation.centre, plan, study.seed) for plan in plans.values()]
    table = pd.concat(cluster.map(_refits, tasks, True, "Refits"), ignore_index=True)
    by_plan, notes = table.groupby(["hauls", "scheme", "catch_error"]).first(), list(base.notes)
    if failed := int(by_plan["failed"].sum()):
        total = failed + by_plan["refits"].sum()
        notes.append(f"{failed} of {counted(total, 'refit')} failed, and are counted but not used.")
        warn(notes[-1])
    if zeros := by_plan["zeros"].max():
        notes.append(f"A replicate series loses up to {zeros:.1f} values on average for being 0.")
    return AssessmentEffort(base, study, table, tuple(notes))


class _Task(NamedTuple):
    model: StockModel
    start: laplace.Conditional
    plan: list[PlanDraws]
    seed: int


def _fleets(
    plan: list[PlanDraws], covariances: list[Floats], values: list[Floats] | None = None
) -> list[Fleet]:
    """Return a fleet per quarter. Other `values` keep the pilots' covariance of the log index."""
    by_name: dict[str, list[tuple[pd.DataFrame, Floats]]] = {}
    for number, (draws, covariance) in enumerate(zip(plan, covariances, strict=True)):
        index = draws.index if values is None else np.maximum(values[number], 0)
        survey, rows = draws.pilot.survey, draws.pilot.summary().assign(index=index)
        relative = ratio(covariance, np.outer(draws.index, draws.index))
        by_name.setdefault(series_title(survey.species, survey.quarter), []).append(
            (rows, relative)
        )
    return [
        fleet_of(name, pd.concat(rows for rows, _ in own), [each for _, each in own])
        for name, own in by_name.items()
    ]


def _refits(task: _Task) -> pd.DataFrame:
    model, start, plan, seed = task
    definition, root = model.definition, model.definition.catch_root
    covariances = [np.cov(draws.replicates, rowvar=False) for draws in plan]
    # The same errors in the catch for every plan.
    rng, size = np.random.default_rng([seed, 4]), len(plan[0].replicates)
    results, zeros = [], 0
    for replicate, normal in enumerate(rng.normal(size=(size, *definition.catch.shape))):
        fleets = _fleets(plan, covariances, [draws.replicates[replicate] for draws in plan])
        catch = definition.catch
        if root is not None:
            catch = catch * np.exp((root * (normal[:, None] - root / 2)).sum(axis=2))
        try:
            stock = replace(model.stock, fleets=tuple(fleets))
            drawn = replace(
                definition, catch=catch, reporting=replace(definition.reporting, stock=stock)
            )
            if drawn.indices.names != definition.indices.names:
                continue
            mode = laplace.conditional(drawn.target(), start.hyper, start, REFIT_TOLERANCE)
        except (InputError, np.linalg.LinAlgError):
            continue
        zeros += drawn.indices.zeros
        if mode.converged:
            values = drawn.quantities(drawn.split(mode.mode))
            results.append([values[name] for name in QUANTITIES])
    years = range(model.stock.years[0], model.stock.years[1] + 1)
    cells = pd.MultiIndex.from_product([QUANTITIES, years], names=["quantity", "year"])
    fits = pd.DataFrame(np.reshape(results, (-1, len(cells))), columns=cells)
    rse, squares = fits.std() / fits.mean(), np.square(fits - fits.mean())
    labels = {
        "hauls": plan[0].hauls or round(np.mean([len(draws.pilot.survey.cpue) for draws in plan])),
        "scheme": str(plan[0].scheme),
        "catch_error": root is not None,
    }
    table = pd.DataFrame({**labels, "mean": fits.mean(), "sd": fits.std(), "rse": rse})
    table["rse_mc"] = rse * squares.sem() / (2 * squares.mean())
    counts = {"refits": len(fits), "failed": size - len(fits), "zeros": zeros / size}
    return (
        table.assign(**counts)
        .set_index([*labels], append=True)
        .reset_index()[[*labels, "quantity", "year", "mean", "sd", "rse", "rse_mc", *counts]]
    )
