"""The catch models of many species."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from bayesalk._utils.parallel import Cluster
from bayesalk.catch.fit import CatchFit
from bayesalk.catch.grid import Grid
from bayesalk.catch.model import series_models
from bayesalk.catch.spec import CatchSpec
from bayesalk.data.survey import Survey
from bayesalk.errors import warn
from bayesalk.index.quantity import Quantity
from bayesalk.series.batch import Job
from bayesalk.series.digests import short_digest
from bayesalk.series.recipe import KeyRecipe, by_species
from bayesalk.series.record import path_in
from bayesalk.series.runner import Task, kept_folder, run_batch


@dataclass(frozen=True, eq=False)
class CatchJob:
    """What is done to each species: its key, then a catch model for each sex and quarter.

    `fitting` has arguments of `CatchModel.fit`. A `grid` is checked against each model before that
    is fitted.
    """

    recipe: KeyRecipe
    spec: CatchSpec
    quantity: Quantity
    fitting: Mapping[str, Any]
    grid: pd.DataFrame | None = None

    def fits(self, surveys: list[Survey], cluster: Cluster) -> list[CatchFit]:
        """Fit the models of one species."""
        recipe = self.recipe.fitted_to_all(surveys) if self.recipe.is_shared else self.recipe
        options = {k: v for k, v in vars(self.quantity).items() if k not in ("name", "by_sex")}
        options |= {"quantity": self.quantity.name, **vars(cluster)}
        models = [
            model
            for sex in self.quantity.sexes
            for model in series_models(surveys, recipe, self.spec, sex=sex, **options)
        ]
        for model in models:
            if self.grid is not None:
                Grid.of(model.layout, self.grid)
        return [model.fit(seed=recipe.seed, **self.fitting) for model in models]

    def run(
        self, surveys: list[Survey], cluster: Cluster, keep: str | PathLike[str] | None = None
    ) -> Iterator[tuple[str, list[CatchFit] | Exception]]:
        """Yield each species with its fits or its error, as it finishes."""
        series = by_species(surveys).values()
        tasks = [_SpeciesFits(self, own, is_alone=len(series) == 1) for own in series]
        return run_batch(tasks, cluster, kept_folder(keep), f"Fitting {len(tasks)} species")


class _SpeciesFits(Task[list[CatchFit]]):
    """The catch models of one species."""

    def __init__(self, job: CatchJob, surveys: list[Survey], is_alone: bool) -> None:
        self.job, self.surveys, self.is_alone = job, surveys, is_alone
        self.title = self.group = surveys[0].species

    def compute(self, cluster: Cluster) -> list[CatchFit]:
        if self.is_alone:
            return self.job.fits(self.surveys, cluster)
        quiet = replace(self.job, fitting={**self.job.fitting, "progress": False})
        fits = quiet.fits(self.surveys, cluster)
        # The key and the fish stay on the worker, as they are large.
        for fit in fits:
            fit.hauls = replace(fit.hauls, samples=None)
        return fits

    def kept(self, folder: Path) -> list[CatchFit] | None:
        from bayesalk.lgm.storage import load

        paths = self._paths(folder)
        if not all(path.exists() for path in paths):
            return None
        return [CatchFit.from_saved(load(path)) for path in paths]

    def finish(
        self, result: list[CatchFit], warnings: Sequence[str], folder: Path | None
    ) -> list[CatchFit]:
        for message in warnings:
            warn(message)
        for fit, path in zip(result, self._paths(folder), strict=True) if folder else ():
            fit.save(path)
        return result

    def _paths(self, folder: Path) -> list[Path]:
        """Name the fits' files by a digest of all that decides them."""
        job = self.job
        requests = [*map(Job(job.recipe, quantity=job.quantity).request, self.surveys)]
        digest = short_digest((requests, job.spec.model_dump_json(), sorted(job.fitting.items())))
        return [
            path_in(folder, f"{self.title} {when} {sex or ''}", f"-{digest}.nc")
            for sex in job.quantity.sexes
            for when in dict.fromkeys(f"Q{s.quarter}" if s.quarter else "" for s in self.surveys)
        ]
