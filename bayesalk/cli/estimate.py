"""The options that decide an index, which the commands ``index`` and ``report`` share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import bayesalk as ba
from bayesalk.cli import parse
from bayesalk.cli.console import Console
from bayesalk.cli.declare import Group, file, option
from bayesalk.cli.options import Key, Measure, Surveys, Uncertainty, Work
from bayesalk.errors import MOST_DRAWS, InputError, require_choice, require_count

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

    estimator: str | None = option(
        "The kind of index: design, or model. It is design unless --family, --response or a "
        "formula's left side asks for a catch model.",
        "KIND",
    )
    response: list[str] | None = option(
        "A column of catch to model. FILE is then a table with a row for each haul.", "COLUMN"
    )
    catch_model: str | None = option(
        "The catch model: delta-gamma, the default, delta-lognormal, tweedie or a file.",
        "NAME|FILE",
        reads=file,
    )
    family: str | None = option(
        "delta-gamma, delta-lognormal, delta-gengamma, tweedie or negative-binomial.", "NAME"
    )
    link: str | None = option("The family's link, as for CatchModel.", "NAME")
    mesh: int | None = option("Lay the fields on a mesh of so many vertices.", "N")
    anisotropy: bool = option("Let the fields' range differ by direction.", default=False)
    absent_below: float | None = option(
        "Count a catch as absent below this share of its year's mean.", "SHARE"
    )
    robust: bool = option(
        "Widen the intervals for catches that the family does not expect, also for a formula.",
        default=False,
    )
    at: list[str] | None = option("Predict at this value of a column, such as gear=GOV.", "NAME=X")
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
    def _formulas(self) -> list[str]:
        """Those that are not plainly the key's."""
        return [text for text in self.key.formula or () if parse.left_side(text) != "age"]

    @property
    def is_table(self) -> bool:
        """Whether the file is a table of hauls, as a column of its catch is named."""
        return bool(self.catch.response) or any(map(parse.left_side, self._formulas))

    @property
    def is_model_based(self) -> bool:
        """Whether the index is that of a catch model."""
        implied = "model" if self.is_table or self.catch.family else "design"
        require_choice("estimator", self.catch.estimator or implied, ["design", "model"])
        return (self.catch.estimator or implied) == "model"

    @cached_property
    def job(self) -> "Job":
        """What is done to each survey."""
        from bayesalk.io.regions import read_regions
        from bayesalk.series.batch import Job

        key, errors, regions = self.key, self.errors, self.measure.regions
        if not self.is_model_based:
            replace(self.catch, estimator=None).refuse("without --estimator model")
        else:
            errors.refuse("with --estimator model", "bootstrap", "interval", "refit")
            own = [text for text in key.formula or () if text not in self._formulas]
            # A key that is not fitted here leaves the method to the catch model.
            is_fitted = key.is_fitted and not self.is_table
            key = replace(key, formula=own or None, method=key.method if is_fitted else None)
            if self.is_table:
                key.refuse("on a table of hauls")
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
        from bayesalk.catch.grid import MOST_ROWS
        from bayesalk.io.sheets import read_table

        path = self.catch.grid
        needed = ["lat", "lon", "weight"]
        return None if path is None else read_table(path, "grid", needed, most_rows=MOST_ROWS)

    @property
    def prediction(self) -> dict[str, Any]:
        """The keyword arguments of `CatchFit.index`."""
        at = parse.settings("at", self.catch.at) or None
        return {"grid": self.grid, "regions": self.job.regions, "at": at}

    @property
    def robust(self) -> bool | None:
        """See `CatchFit.index`. Without the flag, the model's own default holds."""
        return self.catch.robust or None

    @cached_property
    def _catch_job(self) -> "CatchJob":
        from bayesalk.catch.batch import CatchJob
        from bayesalk.catch.spec import DEFAULT
        from bayesalk.inference.diagnostics import METHODS

        draws = self.errors.replicates
        require_count(
            "--replicates, the number of posterior draws,", draws, FEWEST_DRAWS, MOST_DRAWS
        )
        fitting: dict[str, Any] = {"method": self.key.method or "laplace"}
        require_choice("method", fitting["method"], METHODS)
        fitting |= {"draws": draws // CHAINS} if self.errors.given("replicates") else {}
        settings = self.catch.given("family", "link", "mesh", "anisotropy", "absent_below")
        if formulas := self._formulas:
            settings["formula"] = formulas[0] if len(formulas) == 1 else formulas
        spec = ba.load_catch_spec(self.catch.catch_model or DEFAULT, **settings)
        job = self.job
        return CatchJob(
            job.recipe, spec, job.quantity, fitting, self.prediction, self.catch.response
        )

    def _hauls(self) -> "pd.DataFrame":
        from bayesalk.io.sheets import read_table

        for group, kept in ((self.data, {"files"}), (self.measure, {"regions"})):
            for name in set(group.given()) - kept:
                group.refuse("on a table of hauls", name)
        if len(self.data.files) > 1:
            raise InputError("A table of hauls is one file. Join the files, and give that.")
        return read_table(self.data.files[0], "hauls", ["year", "lat", "lon"])

    def fits(
        self, out: Console, surveys: "list[ba.Survey]", keep: str | None, for_report: bool = False
    ) -> "list[ba.CatchFit]":
        """Fit the catch models of the surveys or the table, and report each species that fails."""
        data = self._hauls() if self.is_table else surveys
        job = replace(self._catch_job, has_one_index=for_report)
        done = dict(job.run(data, self.work.cluster(), keep))
        out.failures({k: v for k, v in done.items() if isinstance(v, Exception)}, len(done))
        outcomes = (done[name] for name in dict.fromkeys(s.species for s in surveys) or done)
        return [fit for own in outcomes if isinstance(own, list) for fit in own]

    def indices(self, fits: "list[ba.CatchFit]") -> "list[ba.CatchIndex]":
        """Return the index of each fit, or of each of its quarters."""
        job = self._catch_job
        return [
            fit.index(**own, robust=self.robust)
            for fit in fits
            for own in job.predictions(fit.layout)
        ]

    def read(self) -> "tuple[list[ba.Survey], dict[str, Exception]]":
        """Check the options. Return the surveys that can be read, and the others' errors."""
        _ = self._catch_job if self.is_model_based else self.job, self.work.cluster()
        if self.is_table:
            return [], {}
        is_joint = self.is_model_based and self._catch_job.is_joint
        found = dict(self.data.read_each(may_mix=True) if is_joint else self.data.read_each())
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
