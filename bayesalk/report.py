"""A survey's or a series' index, checks and figures as a single HTML file."""

import hashlib
import json
import platform
import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from html import escape
from importlib.metadata import version
from os import PathLike
from pathlib import Path, PureWindowsPath
from typing import Any, cast, overload

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayesalk import plots
from bayesalk._utils.display import Alert, as_html, failure, failures, from_reading
from bayesalk._utils.output import figure, require_writable
from bayesalk._utils.page import image, without_folders, write_page
from bayesalk.alk.fit import ALKFit, KeyAtMean
from bayesalk.alk.spec import Spec, load_spec
from bayesalk.data.design import Design
from bayesalk.data.survey import Survey
from bayesalk.errors import counted, printable
from bayesalk.index.abundance import abundance_index
from bayesalk.index.result import IndexResult, shown
from bayesalk.keys.base import Key
from bayesalk.keys.named import as_key
from bayesalk.plots.indices import draw_years
from bayesalk.series.ages import series_title
from bayesalk.series.batch import index_series
from bayesalk.series.record import Record
from bayesalk.series.result import IndexSeries


@overload
def write_report(
    survey: Survey, key: Key | str, path: str | PathLike[str], **options: Any
) -> IndexResult: ...
@overload
def write_report(
    survey: Sequence[Survey], key: Key | str, path: str | PathLike[str], **options: Any
) -> IndexSeries: ...
def write_report(
    survey: Survey | Sequence[Survey],
    key: Key | str,
    path: str | PathLike[str],
    *,
    files: Sequence[str | PathLike[str]] = (),
    command: str | None = None,
    **options: Any,
) -> IndexResult | IndexSeries:
    """Compute an index or a series, and write it with its checks and figures as one HTML file.

    The file loads nothing from anywhere else, runs no script, and names no folder.

    Parameters
    ----------
    survey, key
        One survey and its key, as for `abundance_index`, or several, as for `index_series`.
    path : path
    files : list of path, optional
        The surveys' files, whose names and checksums are listed.
    command : str, optional
        The command that repeats the report.
    **options
        For `abundance_index` or `index_series`.

    Returns
    -------
    IndexResult or IndexSeries
    """
    require_writable(path)
    fit = key.fit if isinstance(key, KeyAtMean) else key if isinstance(key, ALKFit) else None
    spec = fit.spec if fit else None
    if isinstance(survey, list | tuple):
        series = index_series(survey, key, **options)
        spec = load_spec(options.get("spec") or "spatial") if key == "model" else spec
        facts = {
            "method": "; ".join(dict.fromkeys(r.method.splitlines()[-1] for r in series.records)),
            "seed": options.get("seed", 0),
            "key": f"{spec.name}, fitted to {'all surveys' if spec.years else 'each survey'} by "
            f"{options.get('method') or 'laplace'}"
            if spec and not fit
            else _key_name(key, fit),
        }
        sections: dict[str, Iterable[str] | None] = {
            **_series_sections(series),
            "Data and notes": _series_notes(series, survey),
            "To repeat this": _provenance(facts, survey[0].design, spec, files, command),
        }
        write_page(path, f"Index at age in {counted(len(series.records), 'survey')}", sections)
        return series
    result = abundance_index(cast(Survey, survey), key, **options)
    facts = {
        "ages": str(result.ages),
        "method": result.method.splitlines()[-1],
        "seed": result.seed,
        "key": _key_name(key, fit),
    }
    sections = {
        "Index": _index(result),
        "Data": _data(result.survey),
        "Key": _key(result, key, fit),
        "Diagnostics": _diagnostics(result.survey, fit) if fit else None,
        "Index by area": _by_area(result) if len(result.areas) > 2 else None,
        "To repeat this": _provenance(facts, result.survey.design, spec, files, command),
    }
    write_page(path, f"Index at age of {result.survey.title}", sections)
    return result


def _image(description: str, plot: Callable[..., Any], *arguments: Any, **options: Any) -> str:
    is_map = "map" in plot.__name__ or "survey" in options
    drawn = Figure((6.4, 5.6 if is_map else 4), layout="compressed")
    plot(*arguments, **options, ax=drawn.subplots())
    return image(drawn, description)


def _by_age(summary: pd.DataFrame, row: str, effort_unit: str) -> str:
    """Lay an index out with a column for each age, and each interval below its index."""
    lines = ["".join(f"<th>{name}</th>" for name in [row, *("age " + summary["age"]).unique()])]
    for name, own in summary.groupby(row, sort=False):
        cells = [escape(printable(str(name)))]
        for index, lower, upper in own[["index", "lower", "upper"]].to_numpy():
            limits = f"<small>{figure(lower, 3)} to {figure(upper, 3)}</small>"
            cells.append(figure(index) + ("" if np.isnan(upper) else limits))
        lines.append("".join(f"<td>{cell}</td>" for cell in cells))
    head, *body = (f"<tr>{line}</tr>" for line in lines)
    caption = f"Fish per {effort_unit}" + ", with 95% intervals" * bool(summary["se"].notna().any())
    return (
        f'<table class="by-age"><caption>{escape(printable(caption))}</caption>'
        f"<thead>{head}</thead><tbody>{''.join(body)}</tbody></table>"
    )


def _reading_warnings(messages: Iterable[str]) -> list[str]:
    return [from_reading(without_folders(message)) for message in dict.fromkeys(messages)]


def _index(result: IndexResult) -> Iterator[str]:
    table, failed = shown(result.summary()), result.failed_checks
    yield from map(as_html, [*map(failure, failed), *_reading_warnings(result.survey.warnings)])
    yield from map(as_html, result.method.splitlines())
    if has_replicates := "se" in table:
        shares = result.precision()[["rse", "key_share", "borrowed"]].map("{:.0%}".format)
        names = ["relative se", "variance from the key", "rests on borrowed ages"]
        table = table.join(shares.set_axis(names, axis=1))
    yield from map(as_html, [table, *(note for note in result.notes if note not in failed)])
    yield _image("The index at age", plots.index_at_age, result)
    if has_replicates:
        yield _image("The variance from hauls and from the key", plots.variance_split, result)


def _by_area(result: IndexResult) -> Iterator[str]:
    yield _by_age(result.summary(by_area=True), "area", result.survey.effort_unit)
    yield from map(as_html, result.area_notes)


def _data(survey: Survey) -> Iterator[str]:
    yield as_html(survey.content)
    rows = [(entry.sentence, entry.first, entry.effect) for entry in survey.log]
    problems = pd.DataFrame(rows, columns=["finding", "first place", "effect on the index"])
    yield as_html(problems.map(without_folders) if rows else "Nothing was left out or assumed.")
    if survey.hauls["lat"].notna().any():
        yield _image("The catch by haul", plots.catch_map, survey)


def _series_sections(series: IndexSeries) -> dict[str, Iterable[str] | None]:
    doubts = [
        *failures(series.failed_checks),
        *(Alert(without_folders(f"{title} failed: {e}")) for title, e in series.failures.items()),
        *map(Alert, series.mismatches),
        *_reading_warnings(each for record in series.records for each in record.reading_warnings),
    ]
    by_name: dict[str, list[Record]] = {}
    for record in series.records:
        by_name.setdefault(series_title(record.survey[0], record.survey[2]), []).append(record)
    return {
        "Warnings": map(as_html, doubts) if doubts else None,
        **{name: _one_series(series, records) for name, records in by_name.items()},
    }


def _one_series(series: IndexSeries, records: list[Record]) -> Iterator[str]:
    (species, _, quarter), ages = records[0].survey, records[0].ages
    rows = pd.concat(record.summary() for record in records)
    yield _by_age(rows, "year", records[0].effort_unit)
    panels = Figure(layout="constrained")
    draw_years(series, species, quarter, None, panels)
    yield image(panels, "The index of each age by year", wide=True)
    caught = {(year, age) for year, age in rows.loc[rows["index"] > 0, ["year", "age"]].to_numpy()}
    for age in range(ages.youngest, ages.plus - 1):
        followed = [y for y, a in caught if a == str(age) and (y + 1, str(age + 1)) in caught]
        if len(followed) > 2:
            arguments = f"Year classes at age {age}", plots.cohort_consistency, series, age
            yield _image(*arguments, species=species, quarter=quarter)


def _series_notes(series: IndexSeries, surveys: Sequence[Survey]) -> Iterator[str]:
    for survey in surveys:
        yield f"<h3>{escape(printable(survey.title))}</h3>"
        notes = [survey.content, *series.notes.get(survey.title, ())]
        items = (f"<li>{escape(printable(without_folders(note)))}</li>" for note in notes)
        yield f"<ul>{''.join(items)}</ul>"


def _key(result: IndexResult, key: Key | str, fit: ALKFit | None) -> Iterator[str]:
    survey, ages = result.survey, result.ages
    if fit:
        yield f"<pre>{escape(repr(fit))}</pre>"
    yield _image("The key at one haul", plots.key_at_haul, survey, key, ages=ages)
    if fit is None or fit.spec.field is None:
        return
    # The boundary between ages at which most is at stake: that of the most abundant stage.
    index, stages = result.summary().set_index("age")["index"], fit.definition.link.stages
    age = index[list(stages)].idxmax()
    length = float(np.round(fit.definition.layout.centre_cm[list(stages).index(age)]))
    yield _image(f"The field of age {age}", plots.field_map, survey, fit, age)
    for uncertainty, what in {False: "probability", True: "uncertainty"}.items():
        arguments = survey, fit, age, length
        yield _image(f"The {what} of age {age}", plots.age_map, *arguments, uncertainty=uncertainty)


def _diagnostics(survey: Survey, fit: ALKFit) -> Iterator[str]:
    checks = fit.check().summary()
    yield as_html(checks.assign(passed=np.where(checks["passed"], "yes", "NO")))
    yield _image("Residuals by length", plots.residuals, fit, "length")
    yield _image("Calibration", plots.calibration, fit)
    yield _image("Residuals by haul", plots.residuals, fit, "haul", survey=survey)


def _key_name(key: Key | str, fit: ALKFit | None) -> str:
    if fit is None:
        return repr(as_key(key))
    return f"{fit.spec.name}, by {fit.run.method} with seed {fit.run.seed}"


def _provenance(
    settings: Mapping[str, object],
    design: Design,
    spec: Spec | None,
    files: Sequence[str | PathLike[str]],
    command: str | None,
) -> Iterator[str]:
    if command:
        yield f"<pre>{escape(printable(_command_without_folders(command)))}</pre>"
    packages = ["bayesalk", "numpy", "scipy", "pandas", "pymc"]
    versions = [f"Python {platform.python_version()}", *(f"{p} {version(p)}" for p in packages)]
    facts = [("versions", ", ".join(versions)), ("design", design.name), *settings.items()]
    for source in map(Path, [files] if isinstance(files, str | PathLike) else files):
        for file in sorted(source.iterdir()) if source.is_dir() else [source]:
            if file.is_file():
                with file.open("rb") as opened:
                    digest = hashlib.file_digest(opened, "sha256").hexdigest()
                facts.append((f"SHA-256 of {file.name}", digest))
    yield as_html(pd.DataFrame(facts, columns=["setting", "value"]))
    for name, values in {"design": design, **({"model": spec} if spec else {})}.items():
        text = json.dumps(values.model_dump(exclude_none=True), ensure_ascii=False)
        text = escape(without_folders(text))
        yield f"<details><summary>The {name} in full</summary><pre>{text}</pre></details>"


def _command_without_folders(command: str) -> str:
    def shortened(word: str) -> str:
        option, equals, value = word.partition("=") if word.startswith("--") else ("", "", word)
        return option + equals + (PureWindowsPath(value).name or value)

    try:
        return shlex.join(map(shortened, shlex.split(command)))
    except ValueError:
        return without_folders(command)
