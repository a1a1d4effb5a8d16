"""The main job: the index at age, as a table or as a report."""

import shlex
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import bayesalk as ba
from bayesalk._utils.overwrite import FOLDER
from bayesalk.cli import parse
from bayesalk.cli.console import Console
from bayesalk.cli.declare import Group, file, option
from bayesalk.cli.estimate import Estimate
from bayesalk.cli.export import Export
from bayesalk.cli.options import CSV, OUTPUT, fleet_paths
from bayesalk.errors import InputError

if TYPE_CHECKING:
    from bayesalk.series.record import Record


@dataclass(frozen=True)
class Output(Group):
    """The tables and files of an index."""

    panel = "Output"

    files: Export
    by_area: bool = option("Add rows for each stratum.", default=False)
    csv: str | None = CSV
    sam: str | None = option(
        "Write SAM's survey file, with covariances beside it.", "PATH", writes=fleet_paths
    )
    sw: str | None = option("Write mean weight at age, as SAM's sw.dat.", "PATH", writes=file)
    mo: str | None = option("Write maturity at age, as SAM's mo.dat.", "PATH", writes=file)
    export_ages: str | None = option(
        "The first and last age to export. The others are left out.", "1:6"
    )
    keep: str | None = option(
        "Keep each finished survey or catch model here, and resume from it.",
        "FOLDER",
        writes=file,
        content=FOLDER,
    )

    def check(self, estimate: Estimate) -> None:
        """Refuse what cannot be written of this index."""
        measure, kept = estimate.measure, parse.span("export-ages", self.export_ages)
        quantity = None if estimate.is_table else measure.checked().name
        self.files.check(estimate.data.files, quantity, estimate.errors.replicates)
        if not self.given("sam", "sw", "mo") and not self.files.export:
            self.refuse("without --sam, --sw, --mo or --export", "export_ages")
        ages = parse.ages(estimate.key.ages)
        if kept and ages and not ages[0] <= kept[0] <= kept[1] <= ages[1]:
            raise InputError("--export-ages reaches beyond --ages. Choose among those.")
        if measure.quantity == "numbers" and self.sw is None:
            measure.refuse("on numbers", "length_weight")
        if estimate.is_model_based and (measure.regions or estimate.catch.grid):
            self.refuse("on a catch model's --regions or --grid", "by_area")
        if self.given("sw", "mo") and measure.given("by_sex", "regions"):
            raise InputError(
                "--sw and --mo hold one sex and region. Leave out --by-sex and --regions."
            )
        if estimate.is_table:
            self.refuse("on a table of hauls, which holds no fish", "sw", "mo")
        if self.given("sw", "mo") and self.keep and estimate.is_model_based:
            raise InputError("--sw and --mo need the key, which is not kept. Leave out --keep.")

    def write(self, out: Console, indices: list[Any]) -> None:
        """Write the files that were asked for."""
        ages = parse.span("export-ages", self.export_ages)
        if self.csv:
            out.csv([index.summary(self.by_area) for index in indices], self.csv)
        self.files.write(out, indices, ages=ages)
        if self.sam:
            ba.write_fleets(indices, self.sam, ages=ages)
        for write, path in ((ba.write_weights, self.sw), (ba.write_maturity, self.mo)):
            if path:
                write(indices[0], path, ages=ages)

    def show_survey(self, out: Console, record: "Record") -> None:
        """Print one survey's design-based index."""
        from bayesalk._utils.display import failure, from_reading
        from bayesalk.index.base import shown

        out.notes(record.title, record.notes + record.area_notes * self.by_area)
        if self.csv != "-":
            table, failed = shown(record.summary(self.by_area)), map(failure, record.failed_checks)
            out.blocks([record.method, *failed, table, *map(from_reading, record.reading_warnings)])

    def show_model(self, out: Console, index: "ba.CatchIndex") -> None:
        """Print a model-based index, beside the design-based one where they have one unit."""
        from bayesalk._utils.display import failures

        out.notes(index.hauls.title, [index.key_note, *index.notes])
        if self.csv == "-":
            return
        common = ba.Index.of(index)
        table = common.summary(self.by_area)
        if index.grid.is_mean:
            design = common.design_based().loc[:, :"index"]
            table = table.merge(design.rename(columns={"index": "design_based"}), "left")
        same = [name for name in ("species", "quarter", "area") if table[name].nunique() < 2]
        table = table.drop(columns=same).rename(
            columns={} if index.hauls.origin else {"age": "response"}
        )
        out.blocks([index.method, *failures(index.failed_checks), table])


def index(out: Console, estimate: Estimate, output: Output) -> None:
    """Print the index at age, with standard errors and 95% intervals."""
    output.check(estimate)
    surveys, unread = estimate.read()
    quarter = estimate.is_model_based and (estimate.prediction["at"] or {}).get("quarter")
    if output.given("sw", "mo") and len({(s.species, quarter or s.quarter) for s in surveys}) > 1:
        raise InputError("--sw and --mo hold one series. Give one species and a --quarter.")
    if estimate.is_model_based:
        fits = estimate.fits(out, surveys, output.keep)
        indices = estimate.indices(fits)
        for each in indices:
            output.show_model(out, each)
        if indices:
            output.write(out, indices)
        return
    # A batch that writes a file can resume even if nobody thought of asking for that.
    is_scratch = output.keep is None and output.csv not in (None, "-") and len(surveys) > 1
    folder = f"{output.csv}.parts" if is_scratch else output.keep
    series = estimate.series(
        out, surveys, unread, lambda record: output.show_survey(out, record), folder, is_scratch
    )
    if series:
        output.write(out, [series])
    if is_scratch and not (series and series.failures):
        _remove(Path(f"{folder}"), series.records if series else ())


def _remove(folder: Path, records: "tuple[Record, ...]") -> None:
    """Delete the files of these records, and the folder if nothing else is in it."""
    from bayesalk.series.record import path_in

    for record in records:
        path_in(folder, record.title).unlink()
    with suppress(OSError):
        folder.rmdir()


def report(
    out: Console,
    estimate: Estimate,
    output: str = option(
        "The HTML file to write.", "PATH", "report.html", flags=OUTPUT, writes=file
    ),
) -> None:
    """Write a survey's or a series' index, checks and figures as one HTML file."""
    from bayesalk.report import build_series
    from bayesalk.report.source import Source

    if estimate.measure.quantity == "numbers":
        estimate.measure.refuse("on numbers", "length_weight")
    (surveys, unread), job = estimate.read(), estimate.job
    files = [*estimate.data.files, *filter(None, [estimate.catch.grid, estimate.measure.regions])]
    source: dict[str, Any] = {"files": files, "command": shlex.join(["bayesalk", *sys.argv[1:]])}
    if estimate.is_model_based:
        if not (fits := estimate.fits(out, surveys, None, for_report=True)):
            return
        ba.write_catch_report(fits, output, robust=estimate.robust, **estimate.prediction, **source)
    elif len(surveys) == 1 and not unread:
        key = job.recipe.key_for(surveys[0], progress=True)
        ba.write_report(surveys[0], key, output, **job.options, **vars(estimate.work), **source)
    elif series := estimate.series(out, surveys, unread, lambda _: None):
        build_series(series, surveys, job.recipe, Source(output, **source))
    else:
        return
    out.result(output)
