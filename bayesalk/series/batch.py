"""Computing the indices of many surveys, in parallel, keeping each as it finishes."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from bayesalk._utils.parallel import Cluster, Outcome
from bayesalk.biology.fits import WeightSource
from bayesalk.biology.model import BiologyFit
from bayesalk.compat.formats.series import superseding
from bayesalk.data.design.definition import FALLBACK
from bayesalk.data.regions import Regions
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, counted, warn
from bayesalk.index.abundance import abundance_index, check_options
from bayesalk.index.parts import IndexParts
from bayesalk.index.quantity import Quantity
from bayesalk.index.result import IndexResult
from bayesalk.io.regions import RegionSource, read_regions
from bayesalk.keys.area import AreaKey
from bayesalk.keys.base import Key
from bayesalk.keys.haul import HaulKey
from bayesalk.keys.model.shared_key import NO_REFIT, digest_of
from bayesalk.keys.model.spec import Spec
from bayesalk.series.digests import short_digest, unused_settings
from bayesalk.series.recipe import KeyRecipe, as_surveys, by_species
from bayesalk.series.record import SHARED_FIT, Record, load_records, path_in
from bayesalk.series.result import IndexSeries

# These say how files are read, or have a digest of their own.
_BESIDE_THE_DESIGN = dict.fromkeys(["standard_species", "notes", "maturity"], True)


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
        survey whose data and options are unchanged, and `load_series` opens it.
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
    bootstrap: str
    replicates: int
    interval: str | None
    refit: bool
    # These are not in the repr, so that the plain index has the digest under which it was kept.
    quantity: Quantity = field(default=Quantity(), repr=False)
    regions: Regions | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.refit and self.recipe.is_shared:
            raise InputError(NO_REFIT)
        by_haul = "haul" if isinstance(self.recipe.key, HaulKey) else None
        if self.refit and not isinstance(self.recipe.key, AreaKey | HaulKey):
            by_haul = "model"
        check_options(self.bootstrap, self.replicates, self.interval, self.recipe.seed, by_haul)

    def _key_text(self) -> str:
        key = self.recipe.key
        if not isinstance(key, Spec):
            return repr(key) if isinstance(key, AreaKey | HaulKey) else "a fit"
        sea = Path(key.field.sea) if key.field and key.field.sea else None
        outline = sea.read_bytes() if sea and sea.is_file() else None
        return repr((key.model_dump_json(exclude=unused_settings(key)), outline))

    def _quantity_text(self) -> str:
        import joblib

        own = vars(self.quantity)
        fits = {
            k: joblib.hash(v.posterior.variables)
            for k, v in own.items()
            if isinstance(v, BiologyFit)
        }
        return repr((own | fits, self.regions))

    def made_with(self, survey: Survey) -> dict[str, str]:
        """Return a digest of each choice that makes years unlike if it differs between them."""
        design = survey.design
        choices = {
            # The fallback design lists the rectangles that were fished, which vary by year.
            "design": design.name
            if design.name == FALLBACK
            else design.model_dump(exclude=unused_settings(design) | _BESIDE_THE_DESIGN),
            "maturity scale": design.maturity,
            "key": (self._key_text(), self.recipe.at_mean),
            "bootstrap": self.bootstrap,
            "unit of effort": survey.effort_unit,
            "spread": self.quantity.spread or "wing",
            "sexes or regions": (self.quantity.by_sex, self.regions),
        }
        digests = {name: short_digest(choice) for name, choice in choices.items()}
        fit = self.recipe.shared_fit
        return digests | ({SHARED_FIT: digest_of(fit.posterior)} if fit else {})

    def request(self, survey: Survey) -> str:
        """Return a digest of all that decides a survey's result."""
        of_key = self._key_text()
        if fit := self.recipe.shared_fit:
            of_key = repr((digest_of(fit.posterior), getattr(self.recipe.key, "covariates", ())))
        elif not isinstance(self.recipe.key, Spec | AreaKey | HaulKey):
            import joblib

            of_key = joblib.hash(self.recipe.key)
        options = replace(self, recipe=replace(self.recipe, key=AreaKey()))
        design = survey.design.model_dump(exclude=unused_settings(survey.design))
        texts = version("bayesalk"), of_key, options, design, survey.messages
        digest = hashlib.sha256(repr((*texts, survey.title, survey.effort_unit)).encode())
        if self.quantity != Quantity() or self.regions:
            digest.update(self._quantity_text().encode())
            digest.update(pd.util.hash_pandas_object(survey.specimens).to_numpy().tobytes())
        if (sexed := survey.cpue - survey.cpue_by_sex["U"]).any():
            digest.update(sexed.tobytes() + survey.cpue_by_sex["F"].tobytes())
        for table in (survey.hauls, survey.fish, pd.DataFrame(survey.cpue, columns=survey.lengths)):
            digest.update(repr(list(table)).encode())
            digest.update(pd.util.hash_pandas_object(table).to_numpy().tobytes())
        return digest.hexdigest()

    def __call__(self, task: tuple[Survey, str, Cluster]) -> Record:
        """Compute one survey's index. Its replicates run on the task's cluster."""
        survey, request, cluster = task
        record = Record.of(self.index(survey, cluster), request, self.recipe.is_shared)
        return replace(record, made_with=self.made_with(survey))

    def index(self, survey: Survey, cluster: Cluster) -> IndexResult | IndexParts:
        """Return one survey's whole result."""
        options = dict(vars(self.quantity))
        return abundance_index(
            survey,
            self.recipe.key_for(survey, progress=cluster.workers != 1),
            ages=self.recipe.ages,
            bootstrap=self.bootstrap,
            replicates=self.replicates,
            interval=self.interval,
            refit=self.refit,
            seed=self.recipe.seed,
            scheduler=cluster.scheduler,
            workers=cluster.workers,
            quantity=options.pop("name"),
            regions=self.regions,
            **options,
        )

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
        """Yield each survey's title with its record or its error, as it finishes."""
        folder, waiting, kept, outdated = kept_folder(keep), [], [], {}
        for job, survey, request in self._requests(surveys, folder, redo_changed):
            path = path_in(folder, survey.title) if folder else None
            record = Record.load(path) if path and path.exists() else None
            if record and record.request == request:
                kept.append(record)
                continue
            if record and not redo_changed:
                job.require_redoable(record, survey, str(path))
                outdated[survey.title] = record
            waiting.append((job, survey, request))
        yield from ((record.title, record) for record in kept)
        if self.recipe.is_shared:
            finished = self._by_species(waiting, surveys, cluster)
        else:
            finished = self._by_survey(waiting, cluster)
        for title, outcome in finished:
            if outcome.error is not None:
                yield title, outcome.error
                continue
            record = replace(outcome.value, warnings=tuple(dict.fromkeys(outcome.warnings)))
            if folder:
                if title in outdated:
                    record = superseding(record, outdated[title], folder)
                record.save(folder)
            yield title, record

    def _requests(
        self, surveys: list[Survey], folder: Path | None, redo_changed: bool
    ) -> list["_Waiting"]:
        """Return each survey with its own job, and with a folder the digest of both."""
        is_to_share = self.recipe.is_shared and not self.recipe.shared_fit
        recipes = [self.recipe] * len(surveys)
        if not is_to_share:
            earlier = load_records(folder) if folder and not redo_changed else []
            kept_ages = {(record.survey[0], record.survey[2]): record.ages for record in earlier}
            recipes = self.recipe.for_each(surveys, kept_ages)
        jobs = [replace(self, recipe=recipe) for recipe in recipes]
        own = {s: job.request(s) if folder else "" for job, s in zip(jobs, surveys, strict=True)}
        if is_to_share:
            # Every survey of the species bears on each one's key.
            for series in by_species(surveys).values():
                whole = short_digest(sorted(own[survey] for survey in series))
                own |= {survey: own[survey] + whole for survey in series}
        return [(job, survey, own[survey]) for job, survey in zip(jobs, surveys, strict=True)]

    def require_redoable(self, record: Record, survey: Survey, place: str) -> None:
        """Refuse to replace a kept index, unless release 0.1 kept it with the same choices."""
        now = self.made_with(survey)
        if record.format == 1 and all(now.get(k) == v for k, v in record.made_with.items()):
            return
        if self.recipe.is_shared and SHARED_FIT in record.made_with:
            raise InputError(
                f"{place}: holds {survey.title} from other years, data or options. A shared key "
                "revises every year when one is added, so keep this batch in another folder."
            )
        raise InputError(
            f"{place}: holds {survey.title} from other data, options or another version of "
            "bayesalk. Delete that file, or keep this batch in another folder."
        )

    def _by_survey(self, waiting: list["_Waiting"], cluster: Cluster) -> "_Finished":
        # One survey shares its refits among the workers. Several are shared out whole.
        outer, inner = cluster, Cluster(workers=1)
        if len(waiting) == 1 and (self.refit or cluster.scheduler is None):
            outer, inner = inner, outer
        # PyMC runs its chains in processes of its own, which already fill the cores.
        slow = (self.recipe.is_fitted and self.recipe.method == "laplace") or len(waiting) > 8
        tasks = [(job, (survey, request, inner)) for job, survey, request in waiting]
        label = f"Indexing {counted(len(tasks), 'survey')}"
        for outcome in outer.outcomes(_compute, tasks, slow, label) if tasks else ():
            yield waiting[outcome.position][1].title, outcome

    def _by_species(
        self, waiting: list["_Waiting"], surveys: list[Survey], cluster: Cluster
    ) -> "_Finished":
        """Make one task of each shared key and its indices, as the key is large to send."""
        tasks = [
            (series, own)
            for species, series in by_species(surveys).items()
            if (own := [each for each in waiting if each[1].species == species])
        ]
        where = Cluster(workers=1) if self.recipe.shared_fit else cluster
        slow, label = self.recipe.method == "laplace", f"Indexing {len(tasks)} species"
        for whole in where.outcomes(self._one_species, tasks, slow, label) if tasks else ():
            for message in dict.fromkeys(whole.warnings):
                warn(message)
            yield from whole.value or ((s.title, whole) for _, s, _ in tasks[whole.position][1])

    def _one_species(
        self, task: tuple[list[Survey], list["_Waiting"]]
    ) -> list[tuple[str, Outcome]]:
        job = replace(self, recipe=self.recipe.fitted_to_all(task[0]))
        return [*job._by_survey([(job, *each[1:]) for each in task[1]], Cluster(workers=1))]


_Waiting = tuple[Job, Survey, str]
_Finished = Iterator[tuple[str, Outcome]]


def _compute(task: tuple[Job, tuple[Survey, str, Cluster]]) -> Record:
    return task[0](task[1])


def _mean(task: tuple[Job, Survey, str]) -> pd.DataFrame:
    job, survey, name = task
    table = getattr(job.index(survey, Cluster(workers=1)), name)()
    first = {"species": survey.species, "year": survey.year, "quarter": survey.quarter}
    return pd.DataFrame({**first, **table})


def kept_folder(keep: str | PathLike[str] | None) -> Path | None:
    """Return the folder in which a batch is kept, and make it if need be."""
    if keep is None:
        return None
    try:
        Path(keep).mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"{keep}: cannot be a folder ({error.strerror}). Name another.") from None
    return Path(keep)
