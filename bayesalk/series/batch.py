"""The design-based indices of many surveys."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from bayesalk._utils.parallel import IN_PROCESS, Cluster
from bayesalk.biology.fits import WeightSource
from bayesalk.biology.model import BiologyFit
from bayesalk.compat.formats.series import superseding
from bayesalk.data.regions import Regions
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, counted, warn
from bayesalk.index.abundance import abundance_index, check_options
from bayesalk.index.bootstrap import BOOTSTRAPS
from bayesalk.index.quantity import FACTORS, Quantity, unit_of
from bayesalk.index.result import IndexParts, IndexResult
from bayesalk.io.regions import RegionSource, read_regions
from bayesalk.keys.area import AreaKey
from bayesalk.keys.base import Key
from bayesalk.keys.haul import HaulKey
from bayesalk.keys.model.shared_key import NO_REFIT, digest_of
from bayesalk.keys.model.spec import Spec
from bayesalk.series import digests
from bayesalk.series.recipe import KeyRecipe, as_surveys, by_species
from bayesalk.series.record import SHARED_FIT, Record, load_records, path_in
from bayesalk.series.result import IndexSeries
from bayesalk.series.runner import Task, kept_folder, run_batch

VERSION = "version of bayesalk"


def index_series(
    surveys: Survey | Sequence[Survey],
    key: Key | str = "model",
    *,
    spec: str | PathLike[str] | Spec | None = None,
    method: str | None = None,
    at_mean: Sequence[str] = (),
    ages: tuple[int, int] | None = None,
    bootstrap: str = "rescaled",
    replicates: int = 1000,
    interval: str | None = None,
    refit: bool = False,
    seed: int = 0,
    keep: str | PathLike[str] | None = None,
    scheduler: Any = None,
    workers: int | None = None,
    quantity: str = "numbers",
    per: str | None = None,
    spread: str | float | None = None,
    by_sex: bool = False,
    regions: RegionSource | None = None,
    weight: WeightSource = None,
    maturity: BiologyFit | None = None,
) -> IndexSeries:
    """Compute the index at age of many surveys, on the local cores or on a Dask cluster.

    Each survey gets the numbers that it would get alone from `abundance_index` with that seed.
    The years of one species and quarter have one set of ages: where neither `ages` nor the design
    fixes them, all take the lowest plus group that any of them would have alone, with a warning.

    Parameters
    ----------
    surveys : list of Survey
        From `read_surveys`. They may be of several species.
    key : "model", "area", "haul", or a key, default "model"
        ``"model"`` fits a key to each survey, or with ``spec="cohort"`` one to all the surveys of
        a species. Then a survey needs no aged fish, and its numbers depend on the others.
    spec, method, at_mean : optional
        For ``"model"``: as for `ALKModel`, `ALKModel.fit` and `ALKFit.at_mean`.
    ages, bootstrap, replicates, interval, refit, seed, quantity, per, spread, by_sex, regions
        As for `abundance_index`.
    weight, maturity : optional
        As for `abundance_index`. By default each survey has its own fits.
    keep : path, optional
        A folder in which each survey is kept as it finishes. A later call takes from there every
        survey whose data and options are unchanged, and `load_series` opens it. A year is refused
        if the others there were indexed in another way, such as with another key or `weight`.
    scheduler : str or distributed.Client, optional
        A Dask scheduler, whose workers have this version of bayesalk.
    workers : int, optional
        The number of local processes. By default, one per core.

    Returns
    -------
    IndexSeries
        A survey that fails is warned of and listed in ``failures``, and the others are delivered.
        If all fail, the first one's error is raised.

    References
    ----------
    Jourdain, N. O. A. S., Breivik, O., Fuglebakk, E., Aanes, S. and Vølstad, J. H. (2020).
    Evaluation of sampling strategies for age determination of cod (Gadus morhua) sampled at the
    North Sea International Bottom Trawl Survey. ICES Journal of Marine Science 77, 859-869.

    Examples
    --------
    >>> import bayesalk as ba
    >>> surveys = ba.simulate_surveys(2, ba.Scenario(patchiness=0.3)).surveys
    >>> series = ba.index_series(surveys, key="area", replicates=200)
    >>> series.summary().pivot(index="year", columns="age", values="index").shape
    (2, 6)
    """
    recipe = KeyRecipe.of(key, spec, ages, seed, method, at_mean)
    measured = Quantity(quantity, per, by_sex, spread, weight, maturity)
    areas = None if regions is None else read_regions(regions)
    job = Job(recipe, bootstrap, replicates, interval, refit, measured, areas)
    listed = as_surveys(surveys)
    done = dict(job.run(listed, Cluster(scheduler, workers), keep))
    records = [each for survey in listed if isinstance(each := done[survey.title], Record)]
    failures = {title: each for title, each in done.items() if isinstance(each, Exception)}
    if not records:
        raise failures[listed[0].title]
    for message in (message for record in records for message in record.warnings):
        warn(message)
    for title, error in failures.items():
        warn(f"{title} failed, and is not in the series: {error}")
    return job.series(listed, records, failures, workers)


@dataclass(frozen=True)
class Job:
    """What is done to each survey."""

    recipe: KeyRecipe
    bootstrap: str = "rescaled"
    replicates: int = 0
    interval: str | None = None
    refit: bool = False
    quantity: Quantity = field(default_factory=Quantity)
    regions: Regions | None = None

    def __post_init__(self) -> None:
        if self.refit and self.recipe.is_shared:
            raise InputError(NO_REFIT)
        by_haul = "haul" if isinstance(self.recipe.key, HaulKey) else None
        if self.refit and not isinstance(self.recipe.key, AreaKey | HaulKey):
            by_haul = "model"
        check_options(self.bootstrap, self.replicates, self.interval, self.recipe.seed, by_haul)

    def made_with(self, survey: Survey) -> dict[str, str]:
        """Return a digest of each choice that makes years unlike if it differs between them.

        The seed, the number of replicates and the method of fitting change only how well one and
        the same result is computed. The ages, the interval and the unit are in the record itself.
        """
        recipe, quantity = self.recipe, self.quantity
        choices = {
            **digests.design_choices(survey.design),
            **digests.key_choices(recipe.key, recipe.at_mean),
            "bootstrap": self.bootstrap,
            "refitting of the key": self.refit,
            "unit of effort": survey.effort_unit,
            "spread": quantity.spread or "wing",
            "sexes or regions": (quantity.by_sex, self.regions),
            VERSION: version("bayesalk"),
        }
        for name in FACTORS[quantity.name]:
            choices |= digests.biology_choices(name, getattr(quantity, name), survey)
        made_with = {name: digests.short_digest(choice) for name, choice in choices.items()}
        fit = recipe.shared_fit
        return made_with | ({SHARED_FIT: digest_of(fit.posterior)} if fit else {})

    def request(self, survey: Survey) -> str:
        """Return a digest of all that decides a survey's result."""
        key = digests.key_digest(self.recipe.key)
        settings = vars(self) | vars(self.recipe) | vars(self.quantity)
        settings |= {"recipe": None, "quantity": None, "key": key}
        data = digests.survey_digest(survey)
        return digests.full_digest(version("bayesalk"), data, *settings.values())

    @property
    def options(self) -> dict[str, Any]:
        """The keyword arguments of `abundance_index`."""
        options = vars(self) | vars(self.quantity)
        recipe, options["quantity"] = options.pop("recipe"), options.pop("name")
        return options | {"ages": recipe.ages, "seed": recipe.seed}

    def index(self, survey: Survey, cluster: Cluster) -> IndexResult | IndexParts:
        """Return one survey's whole result."""
        key = self.recipe.key_for(survey, progress=cluster.workers != 1)
        return abundance_index(survey, key, **self.options, **vars(cluster))

    def series(
        self,
        surveys: list[Survey],
        records: list[Record],
        failures: dict[str, Exception],
        workers: int | None,
    ) -> IndexSeries:
        """Make a series of finished records, which can work out its means at age when asked."""
        by_title = {survey.title: survey for survey in surveys}
        done = [(record, by_title[record.title]) for record in records]
        return IndexSeries(tuple(records), failures, partial(self._means, surveys, done, workers))

    def _means(
        self,
        surveys: list[Survey],
        done: list[tuple[Record, Survey]],
        workers: int | None,
        name: str,
    ) -> pd.DataFrame:
        plain = replace(self, quantity=replace(self.quantity, name="numbers"))
        recipes = [replace(self.recipe, ages=record.ages) for record, _ in done]
        if self.recipe.is_shared:
            fitted = dict(zip(surveys, self.recipe.for_each(surveys), strict=True))
            recipes, workers = [fitted[survey] for _, survey in done], 1
        tasks = [
            (replace(plain, recipe=recipe), survey, name)
            for recipe, (_, survey) in zip(recipes, done, strict=True)
        ]
        is_slow = self.recipe.method == "laplace" and len(tasks) > 3
        outcomes = Cluster(workers=workers).outcomes(_mean, tasks, is_slow, "Means at age")
        ordered = sorted(outcomes, key=lambda outcome: outcome.position)
        if all(each.error is not None for each in ordered) and ordered[0].error is not None:
            raise ordered[0].error
        for (record, _), outcome in zip(done, ordered, strict=True):
            for message in dict.fromkeys(outcome.warnings):
                if message not in record.warnings:
                    warn(message)
            if outcome.error is not None:
                warn(f"{record.title} failed, and is not in the table: {outcome.error}")
        return pd.concat([each.value for each in ordered if each.error is None], ignore_index=True)

    def run(
        self,
        surveys: list[Survey],
        cluster: Cluster,
        keep: str | PathLike[str] | None,
        redo_changed: bool = False,
    ) -> Iterator[tuple[str, Record | Exception]]:
        """Yield each survey's title with its record or its error, as it finishes.

        With `redo_changed`, whatever was kept from other data or options is replaced.
        """
        folder, recipe = kept_folder(keep), self.recipe
        earlier = load_records(folder) if folder and not redo_changed else []
        tasks = []
        if recipe.is_shared:
            for series in by_species(surveys).values():
                shared = _SharedJob(self, series)
                tasks += [_SurveyIndex(self, survey, redo_changed, shared) for survey in series]
        else:
            kept_ages = {(record.survey[0], record.survey[2]): record.ages for record in earlier}
            for survey, own in zip(surveys, recipe.for_each(surveys, kept_ages), strict=True):
                tasks.append(_SurveyIndex(replace(self, recipe=own), survey, redo_changed))
        titles = {survey.title for survey in surveys}
        for task in tasks:
            task.require_like([record for record in earlier if record.title not in titles], keep)
        # A shared key that has been fitted is too large to send.
        where = IN_PROCESS if recipe.shared_fit else cluster
        return run_batch(tasks, where, folder, f"Indexing {counted(len(surveys), 'survey')}")


@dataclass
class _SharedJob:
    """The job of one species' surveys, with the key that they share."""

    job: Job
    surveys: list[Survey]

    @cached_property
    def fitted(self) -> Job:
        return replace(self.job, recipe=self.job.recipe.fitted_to_all(self.surveys))

    @cached_property
    def request(self) -> str:
        """A digest of the surveys that are yet to bear on the key."""
        unfitted = [] if self.job.recipe.shared_fit else self.surveys
        return digests.short_digest(sorted(map(digests.survey_digest, unfitted)))


class _SurveyIndex(Task[Record]):
    """One survey's index."""

    def __init__(
        self, job: Job, survey: Survey, redo_changed: bool, shared: _SharedJob | None = None
    ) -> None:
        self.job, self.survey, self.redo_changed, self.shared = job, survey, redo_changed, shared
        self.title, self.group = survey.title, survey.species if shared else survey.title
        # PyMC runs its chains in processes of its own, which already fill the cores.
        self.is_slow = isinstance(job.recipe.key, Spec) and job.recipe.method == "laplace"
        self.can_divide, self.request = job.refit, ""
        self.outdated: Record | None = None

    def prepare(self) -> Job:
        return self.shared.fitted if self.shared else self.job

    def compute(self, cluster: Cluster) -> Record:
        job = self.prepare()
        record = Record.of(job.index(self.survey, cluster), self.request, job.recipe.is_shared)
        return replace(record, made_with=job.made_with(self.survey))

    def kept(self, folder: Path) -> Record | None:
        self.request = self.job.request(self.survey) + (self.shared.request if self.shared else "")
        if not (path := path_in(folder, self.title)).exists():
            return None
        if (record := Record.load(path)).request == self.request:
            return record
        if not self.redo_changed:
            self._require_redoable(record, path)
            self.outdated = record
        return None

    def _unlike(self, record: Record) -> list[str]:
        """Name the choices in which a kept index is known to differ from this one."""
        job, then = self.job, record.made_with
        now = job.made_with(self.survey)
        unlike = [
            name for name in now if name != VERSION and then.get(name, now[name]) != now[name]
        ]
        unit = unit_of(job.quantity.name, job.quantity.per or self.survey.effort_unit)
        unlike += ["quantity"] * (record.unit != unit)
        unlike += ["ages"] * (job.recipe.ages not in (None, record.ages))
        # The default has changed between releases, and for that `IndexSeries` only warns.
        default = BOOTSTRAPS[job.bootstrap].interval if then.get(VERSION) == now[VERSION] else None
        kinds = {record.interval, job.interval or default} - {None}
        return unlike + ["interval"] * (job.replicates > 0 and len(kinds) > 1)

    def require_like(self, kept: list[Record], folder: object) -> None:
        """Refuse to add a year to a kept series whose other years were indexed in another way."""
        for record in kept:
            if record.survey[::2] != (self.survey.species, self.survey.quarter):
                continue
            unlike = self._unlike(record)
            if self.shared and not self.job.recipe.shared_fit and SHARED_FIT in record.made_with:
                unlike.append(SHARED_FIT)
            if unlike:
                raise InputError(
                    f"{folder}: holds {record.title} made with another {' and '.join(unlike)} than "
                    f"{self.title} is given, so they would not be one series. Index the years "
                    "alike, or keep this batch in another folder."
                )
            for name in set(FACTORS[record.quantity]) - set(record.made_with):
                warn(
                    f"{folder}: the release that kept {record.title} did not record its {name}. "
                    "Index that year again with the others, to be sure that they are alike."
                )

    def _require_redoable(self, record: Record, path: Path) -> None:
        """Refuse to replace a kept index, unless another version kept it with the same choices."""
        then = record.made_with
        is_older = then.get(VERSION) != self.job.made_with(self.survey)[VERSION]
        if is_older and not set(self._unlike(record)) - {"ages", "interval"}:
            return
        if self.shared and SHARED_FIT in then:
            raise InputError(
                f"{path}: holds {self.title} from other years, data or options. A shared key "
                "revises every year when one is added, so keep this batch in another folder."
            )
        raise InputError(
            f"{path}: holds {self.title} from other data, options or another version of "
            "bayesalk. Delete that file, or keep this batch in another folder."
        )

    def finish(self, result: Record, warnings: Sequence[str], folder: Path | None) -> Record:
        record = replace(result, warnings=tuple(warnings))
        if folder:
            record = superseding(record, self.outdated, folder) if self.outdated else record
            record.save(folder)
        return record


def _mean(task: tuple[Job, Survey, str]) -> pd.DataFrame:
    job, survey, name = task
    return job.index(survey, IN_PROCESS).estimates.means(name)
