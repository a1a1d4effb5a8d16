"""The catch models of many species."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias, cast

import pandas as pd

from bayesalk._utils.parallel import Cluster
from bayesalk.catch.definition import Layout
from bayesalk.catch.fit import CatchFit
from bayesalk.catch.grid import Grid
from bayesalk.catch.model import CatchModel, series_models
from bayesalk.catch.spec import CatchSpec
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, warn
from bayesalk.index.quantity import Quantity
from bayesalk.io.text import folded
from bayesalk.lgm.storage import load
from bayesalk.series.batch import Job
from bayesalk.series.digests import full_digest, short_digest
from bayesalk.series.recipe import KeyRecipe, by_species
from bayesalk.series.record import path_in
from bayesalk.series.runner import Task, kept_folder, run_batch

Data: TypeAlias = list[Survey] | pd.DataFrame


@dataclass(frozen=True, eq=False)
class CatchJob:
    """What is done to each species, for each sex and quarter, or else to a table of hauls.

    `fitting` has arguments of `CatchModel.fit`. Those of `CatchFit.index` in `prediction` are
    checked against each model before any is fitted. A formula that reads ``quarter`` or ``survey``
    gives one model of all the surveys of a species. A job that `has_one_index` for each model,
    as a report's has, refuses a model that would give several.
    """

    recipe: KeyRecipe
    spec: CatchSpec
    quantity: Quantity
    fitting: Mapping[str, Any]
    prediction: Mapping[str, Any]
    response: Sequence[str] | None = None
    has_one_index: bool = False

    @property
    def is_joint(self) -> bool:
        """Whether the quarters and programmes of a species have one model."""
        read = {*map(folded, self.spec.columns)}
        return bool(self.spec.formula) and not read.isdisjoint(["quarter", "survey"])

    def predictions(self, layout: Layout) -> list[dict[str, Any]]:
        """Return the arguments of each index: one for each quarter, unless ``at`` gives that."""
        at, grid = self.prediction["at"] or {}, self.prediction["grid"]
        column = next(
            (k for k in ([] if grid is None else grid) if folded(str(k)) == "quarter"), None
        )
        is_given = "quarter" in at or (column is not None and grid[column].nunique() == 1)
        if is_given or "quarter" not in layout.covariates:
            return [{**self.prediction}]
        quarters = sorted(layout.hauls["quarter"].unique().tolist())
        return [{**self.prediction, "at": {**at, "quarter": each}} for each in quarters]

    def fits(self, data: Data, cluster: Cluster) -> list[CatchFit]:
        """Fit the models of one species, or that of a table."""
        if isinstance(data, pd.DataFrame):
            models = [CatchModel(data, self.spec, response=self.response, **vars(cluster))]
        else:
            # Each programme has keys of its own, which a joint model fits.
            is_fitted_here = self.recipe.is_shared and not self.is_joint
            recipe = self.recipe.fitted_to_all(data) if is_fitted_here else self.recipe
            options = {k: v for k, v in vars(self.quantity).items() if k not in ("name", "by_sex")}
            options |= {"quantity": self.quantity.name, **vars(cluster)}
            models = []
            for sex in self.quantity.sexes:
                if self.is_joint:
                    models.append(CatchModel(data, self.spec, key=recipe, sex=sex, **options))
                else:
                    models += series_models(data, recipe, self.spec, sex=sex, **options)
        for model in models:
            if len(wanted := self.predictions(model.layout)) > 1 and self.has_one_index:
                raise InputError("A report is of one quarter. Choose it, as in --at quarter=1.")
            for own in wanted:
                grid = Grid.of(model.layout, own["grid"], own["at"])
                if own["regions"]:
                    grid.in_regions(own["regions"])
        return [model.fit(seed=self.recipe.seed, **self.fitting) for model in models]

    def run(
        self, data: Data, cluster: Cluster, keep: str | PathLike[str] | None = None
    ) -> Iterator[tuple[str, list[CatchFit] | Exception]]:
        """Yield each species with its fits or its error, as it finishes."""
        named = {"hauls": data} if isinstance(data, pd.DataFrame) else by_species(data)
        tasks = [_SpeciesFits(self, name, own, len(named) == 1) for name, own in named.items()]
        return run_batch(tasks, cluster, kept_folder(keep), f"Fitting {len(tasks)} species")


class _SpeciesFits(Task[list[CatchFit]]):
    """The catch models of one species."""

    def __init__(self, job: CatchJob, title: str, data: Data, is_alone: bool) -> None:
        self.job, self.data, self.is_alone = job, data, is_alone
        self.title = self.group = title

    def compute(self, cluster: Cluster) -> list[CatchFit]:
        if self.is_alone:
            return self.job.fits(self.data, cluster)
        quiet = replace(self.job, fitting={**self.job.fitting, "progress": False})
        fits = quiet.fits(self.data, cluster)
        # The key and the fish stay on the worker, as they are large.
        for fit in fits:
            fit.hauls = replace(fit.hauls, samples=None)
        return fits

    def kept(self, folder: Path) -> list[CatchFit] | None:
        paths = self._paths(folder)
        return (
            [cast(CatchFit, load(path)) for path in paths] if all(map(Path.exists, paths)) else None
        )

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
        job, data = self.job, self.data
        if isinstance(data, pd.DataFrame):
            requests = [full_digest(version("bayesalk"), data, job.response, job.recipe.seed)]
            quarters: list[int | None] = [None]
        else:
            requests = [*map(Job(job.recipe, quantity=job.quantity).request, data)]
            requests += [survey.programme for survey in data] * job.is_joint
            quarters = [None if job.is_joint else survey.quarter for survey in data]
        digest = short_digest((requests, job.spec.model_dump_json(), sorted(job.fitting.items())))
        return [
            path_in(folder, f"catch {self.title} {when} {sex or ''}", f"-{digest}.nc")
            for sex in job.quantity.sexes
            for when in dict.fromkeys(f"Q{quarter}" if quarter else "" for quarter in quarters)
        ]
