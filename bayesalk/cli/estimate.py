"""The options that decide an index, which the commands ``index`` and ``report`` share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import bayesalk as ba
from bayesalk.cli.console import Console
from bayesalk.cli.declare import Group, file, option
from bayesalk.cli.options import Key, Measure, Surveys, Uncertainty, Work
from bayesalk.errors import require_choice, require_count

if TYPE_CHECKING:
    import pandas as pd

    from bayesalk.catch.batch import CatchJob
    from bayesalk.series.batch import Job
    from bayesalk.series.record import Record

CHAINS, FEWEST_DRAWS = 4, 40


@dataclass(frozen=True)
class Catch(Group):
    """The catch model, and the grid over which it is summed."""

    panel = "Catch model"

    estimator: str = option(
        "The kind of index: design, or model for that of a catch model.", "KIND", "design"
    )
    catch_model: str | None = option(
        "The catch model: delta-gamma, the default, delta-lognormal, tweedie or a file.",
        "NAME|FILE",
        reads=file,
    )
    grid: str | None = option(
        "Sum the index over this table of lat, lon, weight and any covariates.", "FILE", reads=file
    )


@dataclass(frozen=True)
class Estimate(Group):
    """All that decides an index."""

    panel = "Index"

    data: Surveys
    key: Key
    catch: Catch
    errors: Uncertainty
    measure: Measure
    work: Work

    @property
    def is_model_based(self) -> bool:
        """Whether the index is that of a catch model."""
        require_choice("estimator", self.catch.estimator, ["design", "model"])
        return self.catch.estimator == "model"

    @cached_property
    def job(self) -> "Job":
        """What is done to each survey."""
        from bayesalk.io.regions import read_regions
        from bayesalk.series.batch import Job

        key, errors, regions = self.key, self.errors, self.measure.regions
        if not self.is_model_based:
            self.catch.refuse("without --estimator model", "catch_model", "grid")
        else:
            errors.refuse("with --estimator model", "bootstrap", "interval", "refit")
            # A key that is not fitted here leaves the method to the catch model.
            key = key if key.is_fitted else replace(key, method=None)
        return Job(
            key.recipe(errors.seed, errors.refit),
            errors.bootstrap,
            errors.replicates,
            errors.interval,
            errors.refit,
            self.measure.checked(),
            None if regions is None else read_regions(regions),
        )

    @cached_property
    def grid(self) -> "pd.DataFrame | None":
        """The user's grid."""
        from bayesalk.io.sheets import read_table

        path = self.catch.grid
        return None if path is None else read_table(path, "grid", ["lat", "lon", "weight"])

    def _catch_job(self) -> "CatchJob":
        from bayesalk.catch.batch import CatchJob
        from bayesalk.catch.spec import DEFAULT
        from bayesalk.inference.diagnostics import METHODS

        draws = self.errors.replicates
        require_count("--replicates, the number of posterior draws,", draws, FEWEST_DRAWS)
        fitting: dict[str, Any] = {"method": self.key.method or "laplace"}
        require_choice("method", fitting["method"], METHODS)
        fitting |= {"draws": draws // CHAINS} if self.errors.given("replicates") else {}
        spec = ba.load_catch_spec(self.catch.catch_model or DEFAULT)
        return CatchJob(self.job.recipe, spec, self.job.quantity, fitting, self.grid)

    def fits(
        self, out: Console, surveys: "list[ba.Survey]", keep: str | None
    ) -> "list[ba.CatchFit]":
        """Fit the catch models, and report each species that fails."""
        done = dict(self._catch_job().run(surveys, self.work.cluster(), keep))
        out.failures({k: v for k, v in done.items() if isinstance(v, Exception)}, len(done))
        outcomes = (done[name] for name in dict.fromkeys(each.species for each in surveys))
        return [fit for own in outcomes if isinstance(own, list) for fit in own]

    def read(self) -> "tuple[list[ba.Survey], dict[str, Exception]]":
        """Check the options. Return the surveys that can be read, and the others' errors."""
        _ = self._catch_job() if self.is_model_based else self.job, self.work.cluster()
        found = dict(self.data.read_each())
        errors: dict[str, Exception] = {k: v for k, v in found.items() if isinstance(v, Exception)}
        # A model of the other years would differ in every year, so none is fitted.
        if errors and self.is_model_based:
            raise next(iter(errors.values()))
        return [each for each in found.values() if isinstance(each, ba.Survey)], errors

    def series(
        self,
        out: Console,
        surveys: "list[ba.Survey]",
        unread: dict[str, Exception],
        show: "Callable[[Record], None]",
        keep: str | None = None,
        redo_changed: bool = False,
    ) -> "ba.IndexSeries | None":
        """Index the surveys by their design. Each is shown once those before it have been."""
        done: dict[str, Record | Exception] = dict(unread)
        waiting, records = [survey.title for survey in surveys], []
        for title, outcome in self.job.run(surveys, self.work.cluster(), keep, redo_changed):
            done[title] = outcome
            while waiting and waiting[0] in done:
                if not isinstance(record := done[waiting.pop(0)], Exception):
                    for text in (
                        *record.warnings,
                        *(f"{record.title}: {m}" for m in record.failed_checks),
                    ):
                        out.warn(text)
                    show(record)
                    records.append(record)
        failures = {title: each for title, each in done.items() if isinstance(each, Exception)}
        out.failures(failures, len(done))
        return self.job.series(surveys, records, failures, self.work.workers) if records else None
