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
from bayesalk.catch.fit import CatchFit
from bayesalk.catch.index import CatchIndex
from bayesalk.catch.spec import FAMILIES, CatchSpec
from bayesalk.data.design import Design
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, counted, printable, require_count
from bayesalk.index.abundance import abundance_index
from bayesalk.index.base import shown
from bayesalk.index.result import IndexParts, IndexResult
from bayesalk.keys.base import FLATTERS_CONSISTENCY, Key
from bayesalk.keys.model.fit import ALKFit, KeyAtMean
from bayesalk.keys.model.spec import Spec, load_spec
from bayesalk.keys.named import as_key
from bayesalk.plots import style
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
) -> IndexResult | IndexParts | IndexSeries:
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
        For `abundance_index` or `index_series`. With ``by_sex`` or ``regions``, each part gets a
        section of its own.

    Returns
    -------
    IndexResult, IndexParts or IndexSeries

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import bayesalk as ba
    >>> survey = ba.simulate_survey(ba.Scenario(patchiness=0.3)).survey
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result = ba.write_report(survey, "area", f"{folder}/cod.html", replicates=200)
    ...     print(*(path.name for path in pathlib.Path(folder).iterdir()))
    cod.html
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
            "Notes on the index": _series_notes(series, survey),
            "Data": _series_data(survey),
            "To repeat this": _provenance(facts, survey[0].design, spec, files, command),
        }
        write_page(path, f"Index at age in {counted(len(series.records), 'survey')}", sections)
        return series
    result = abundance_index(cast(Survey, survey), key, **options)
    parts = result.parts if isinstance(result, IndexParts) else (result,)
    facts = {
        "ages": str(result.ages),
        "method": parts[0].method.splitlines()[-1],
        "seed": parts[0].seed,
        "key": _key_name(key, fit),
    }
    named = {"".join(f", {label}" for label in part.part.labels.values()): part for part in parts}
    sections = {
        **{f"Index{name}": _index(part) for name, part in named.items()},
        "Data": _data(result.survey),
        "Key": _key(parts[0], key, fit),
        "Diagnostics": _diagnostics(result.survey, fit) if fit else None,
        **{
            f"Index by area{name}": _by_area(part)
            for name, part in named.items()
            if len(part.areas) > 2
        },
        "To repeat this": _provenance(facts, result.survey.design, spec, files, command),
    }
    write_page(path, f"Index at age of {result.survey.title}", sections)
    return result


def write_catch_report(
    fits: CatchFit | Sequence[CatchFit],
    path: str | PathLike[str],
    grid: pd.DataFrame | None = None,
    *,
    peels: int = 5,
    splits: int = 5,
    folds: int = 5,
    files: Sequence[str | PathLike[str]] = (),
    command: str | None = None,
) -> None:
    """Write a model-based index with all its diagnostics as one HTML file, as `write_report` does.

    A diagnostic for which the data are too few is replaced by a sentence that says so.

    Parameters
    ----------
    fits : CatchFit or list of CatchFit
        Two fits of one species, such as its two quarters, also get their external consistency.
    path : path
    grid : DataFrame, optional
        As for `CatchFit.index`.
    peels, splits, folds : int, default 5
        For `CatchFit.retrospective`, `CatchFit.split_half` and `CatchFit.cross_validate`, which
        take most of the time. 0 leaves one out.
    files, command : optional
        As for `write_report`.

    References
    ----------
    Berg, C. W., Nielsen, A. and Kristensen, K. (2014). Evaluation of alternative age-based methods
    for estimating relative abundance from survey data in relation to assessment models. Fisheries
    Research 151, 91-99.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import bayesalk as ba
    >>> hauls = ba.simulate_series(years=3, hauls=100).hauls
    >>> fit = ba.CatchModel(hauls, response="age1").fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ba.write_catch_report(fit, f"{folder}/catch.html", peels=0, splits=0, folds=0)
    ...     print(*(path.name for path in pathlib.Path(folder).iterdir()))
    catch.html
    """
    listed: list[Any] = list(fits) if isinstance(fits, list | tuple) else [fits]
    if not listed or not all(isinstance(fit, CatchFit) for fit in listed):
        raise InputError("Give the result of CatchModel(...).fit(), or a list of them.")
    for name, count, least in (("peels", peels, 1), ("splits", splits, 2), ("folds", folds, 2)):
        require_count(name, count, least if count else 0)
    require_writable(path)
    indices, sections = [fit.index(grid) for fit in listed], dict[str, Iterable[str] | None]()
    for number, (fit, index) in enumerate(zip(listed, indices, strict=True), 1):
        others = [
            other
            for other in indices
            if other is not index and _species(other) and _species(other) == _species(index)
        ]
        facts = {"method": index.method.splitlines()[-1], "seed": fit.seed}
        own = {
            "Index": _model_index(index),
            "Model and checks": _catch_checks(fit),
            "Does the model help?": _or_reason(_split_half(fit, splits)) if splits else None,
            "Consistency": _or_reason(_consistency(index, others)),
            "Retrospective": _or_reason(_retrospective(fit, peels, grid)) if peels else None,
            "Leaving out": _or_reason(_leaving_out(fit, grid)),
            "Families": _or_reason(_families(fit, folds)) if folds else None,
            "Distribution": _distribution(fit, grid),
            "To repeat this": _provenance(facts, None, fit.spec, files, command),
        }
        prefix = f"{number}. {fit.hauls.title}: " * (len(listed) > 1)
        sections |= {prefix + heading: parts for heading, parts in own.items()}
    titles = ", ".join(dict.fromkeys(fit.hauls.title for fit in listed))
    write_page(path, f"Model-based index of {titles}", sections)


def _species(index: CatchIndex) -> str | None:
    return index.hauls.origin.species if index.hauls.origin else None


def _or_reason(parts: Iterator[str]) -> Iterator[str]:
    try:
        yield from parts
    except InputError as error:
        yield as_html(f"Not done. {error}")


def _panels(description: str, plot: Callable[..., Any], *arguments: Any) -> str:
    plot(*arguments, ax=(drawn := Figure(layout="constrained")))
    return image(drawn, description, wide=True)


def _model_index(index: CatchIndex) -> Iterator[str]:
    yield from map(as_html, [*failures(index.failed_checks), *index.method.splitlines()])
    yield _panels("The model-based and the design-based index", plots.model_and_design, index)
    for name, table in {"Model": index.summary(), "Design": index.design_based()}.items():
        yield _by_age(table, "year", f"{name}-based index")
    yield from (as_html(without_folders(note)) for note in (index.key_note, *index.notes))
    pairs = index.covariance(log=True)
    first, second = pairs.columns[-3:-1]
    mean = pairs.pivot_table("covariance", first, second, sort=False).rename_axis(columns=None)
    yield as_html("The covariance of the log index, averaged over the years:")
    yield as_html(mean.reset_index())


def _catch_checks(fit: CatchFit) -> Iterator[str]:
    yield f"<pre>{escape(without_folders(repr(fit)))}</pre>"
    checks = fit.check().summary()
    table = as_html(checks.assign(passed=np.where(checks["passed"], "yes", "NO")))
    yield f"<details><summary>Every check</summary>{table}</details>"
    yield as_html("If the model is right, its residuals follow the grey lines.")
    for by in ("quantile", "year", "fitted"):
        yield _panels(f"Residuals by {by}", plots.catch_residuals, fit, by)


def _split_half(fit: CatchFit, splits: int) -> Iterator[str]:
    table = fit.split_half(splits)
    ratio, se = table[["ratio", "se"]].iloc[-1]
    verdict = (
        f"Over {splits} splits of the hauls into halves, the model's error variance is {ratio:.2f} "
        f"times the design-based index's, with a standard error of {se:.2f}."
    )
    yield as_html(verdict if ratio < 1 else Alert(f"{verdict} It has not been shown to help."))
    yield as_html(table)


def _consistency(index: CatchIndex, others: Sequence[CatchIndex]) -> Iterator[str]:
    tables = {"Internal: each age against the next age a year later.": index.consistency()}
    for other in others:
        tables[f"External: each age against {other.hauls.title}."] = index.consistency(other)
    yield from (as_html(block) for pair in tables.items() for block in pair)
    if any(FLATTERS_CONSISTENCY in note for note in index.notes):
        yield as_html(Alert(FLATTERS_CONSISTENCY))


def _retrospective(fit: CatchFit, peels: int, grid: pd.DataFrame | None) -> Iterator[str]:
    runs = fit.retrospective(max(min(peels, len(fit.hauls.years) - 2), 1), grid)
    yield as_html(
        f"The model is refitted without up to {counted(runs.runs['peel'].max(), 'year')} at the "
        "end of the series. Mohn's rho is the mean relative error that the newest index then had."
    )
    yield as_html(runs.rho.reset_index())
    yield _panels("The retrospective analysis", plots.index_refits, runs)


def _leaving_out(fit: CatchFit, grid: pd.DataFrame | None) -> Iterator[str]:
    runs = fit.leave_out(grid=grid)
    yield as_html(f"The index without each {fit.factors[0]} in turn.")
    yield _panels(f"The index without each {fit.factors[0]}", plots.index_refits, runs)


def _families(fit: CatchFit, folds: int) -> Iterator[str]:
    specs = [fit.spec.replace(family=family, name=family) for family in FAMILIES]
    table = fit.cross_validate(specs, folds)
    yield as_html(f"The log score per haul in {folds}-fold cross-validation, with the same terms.")
    yield as_html(table)


def _distribution(fit: CatchFit, grid: pd.DataFrame | None) -> Iterator[str]:
    for along in ("lat", "lon"):
        yield _panels(
            f"The centre of gravity in {along}", plots.centre_of_gravity, fit, along, grid
        )
    for label in fit.hauls.origin.ages.values() if fit.hauls.origin else fit.hauls.responses:
        yield _panels(f"The density of {label} by year", plots.density_map, fit, label)


def _image(description: str, plot: Callable[..., Any], *arguments: Any, **options: Any) -> str:
    is_map = "map" in plot.__name__ or "survey" in options
    drawn = Figure((6.4, 5.6 if is_map else 4), layout="compressed")
    plot(*arguments, **options, ax=drawn.subplots())
    return image(drawn, description)


def _by_age(summary: pd.DataFrame, row: str, caption: str) -> str:
    """Lay an index out with a column for each age, and each interval below its index."""
    names = "age " + summary["age"] if "age" in summary else summary["response"]
    lines = ["".join(f"<th>{escape(printable(name))}</th>" for name in [row, *names.unique()])]
    for name, own in summary.groupby(row, sort=False):
        cells = [escape(printable(str(name)))]
        for index, lower, upper in own[["index", "lower", "upper"]].to_numpy():
            limits = f"<small>{figure(lower, 3)} to {figure(upper, 3)}</small>"
            cells.append(figure(index) + ("" if np.isnan(upper) else limits))
        lines.append("".join(f"<td>{cell}</td>" for cell in cells))
    head, *body = (f"<tr>{line}</tr>" for line in lines)
    caption += ", with 95% intervals" * bool(summary["se"].notna().any())
    return (
        f'<table class="by-age" style="--columns: {names.nunique() + 1}">'
        f"<caption>{escape(printable(caption))}</caption>"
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
    yield as_html(table)
    if has_replicates:
        yield as_html(
            "The 95% interval runs from lower to upper, and se is the standard error. An age is "
            "borrowed where no fish of that length was aged at that place, so that the key takes "
            "it from other lengths or places."
        )
    yield from (as_html(note) for note in result.notes if note not in failed)
    yield _image("The index at age", plots.index_at_age, result)
    if has_replicates:
        yield _image("The variance from hauls and from the key", plots.variance_split, result)


def _by_area(result: IndexResult) -> Iterator[str]:
    yield _by_age(result.summary(by_area=True), "area", style.unit_label(result.unit))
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
    sections: dict[str, Iterable[str] | None] = {
        "Warnings": map(as_html, doubts) if doubts else None
    }
    labels = series.summary().filter(["region", "sex"]).drop_duplicates().to_dict("records")
    for label in labels or [{}]:
        part, by_name = series.part(**label) if label else series, dict[str, list[Record]]()
        for record in part.records:
            name = ", ".join([series_title(record.survey[0], record.survey[2]), *label.values()])
            by_name.setdefault(name, []).append(record)
        sections |= {name: _one_series(part, records) for name, records in by_name.items()}
    return sections


def _one_series(series: IndexSeries, records: list[Record]) -> Iterator[str]:
    (species, _, quarter), ages = records[0].survey, records[0].ages
    rows = pd.concat(record.summary() for record in records)
    yield from map(as_html, dict.fromkeys(record.method.splitlines()[-1] for record in records))
    yield _by_age(rows, "year", style.unit_label(records[0].unit))
    panels = Figure(layout="constrained")
    draw_years(series, species, quarter, None, panels)
    yield image(panels, "The index of each age by year", wide=True)
    caught = {(year, age) for year, age in rows.loc[rows["index"] > 0, ["year", "age"]].to_numpy()}
    followed = [
        age
        for age in range(ages.youngest, ages.plus - 1)
        if sum(a == str(age) and (y + 1, str(age + 1)) in caught for y, a in caught) > 2
    ]
    if followed:
        yield as_html(
            "Each point below is a year class, at one age and a year later. The better the survey "
            "follows the year classes, the nearer the points lie to a rising line."
        )
    for age in followed:
        arguments = f"Year classes at age {age}", plots.cohort_consistency, series, age
        yield _image(*arguments, species=species, quarter=quarter)


def _series_notes(series: IndexSeries, surveys: Sequence[Survey]) -> Iterator[str]:
    for survey in surveys:
        notes = [note for note in series.notes.get(survey.title, ()) if note not in survey.messages]
        yield _listed(survey.title, notes)


def _series_data(surveys: Sequence[Survey]) -> Iterator[str]:
    rows = [(each.title, " ".join([each.content, *each.messages])) for each in surveys]
    table = pd.DataFrame(
        rows, columns=["survey", "what it holds, and what was left out or assumed"]
    )
    yield as_html(table.map(without_folders))


def _listed(heading: str, notes: Sequence[str]) -> str:
    items = "".join(f"<li>{escape(printable(without_folders(note)))}</li>" for note in notes)
    return items and f"<h3>{escape(printable(heading))}</h3><ul>{items}</ul>"


def _key(result: IndexResult, key: Key | str, fit: ALKFit | None) -> Iterator[str]:
    survey, ages = result.survey, result.ages
    if fit:
        yield f"<pre>{escape(repr(fit))}</pre>"
    yield as_html(
        "The age-length key gives the probability of each age at each length. It is shown for the "
        "haul with the most aged fish."
    )
    yield _image("The key at one haul", plots.key_at_haul, survey, key, ages=ages)
    if fit is None or fit.spec.field is None:
        return
    # The maps show the boundary between two ages that has the most catch near it.
    centres = np.asarray(fit.definition.layout.centre_cm)
    is_near = np.abs(survey.lengths[:, None] - centres) <= 0.1 * centres
    stage = int(np.argmax(survey.cpue.sum(axis=0) @ is_near))
    age, length = fit.definition.link.stages[stage], float(np.round(centres[stage]))
    yield as_html(
        f"The maps show how the key varies in space, for age {age}. Where its field is high, a "
        f"fish of a given length is more likely to have that age. At {length:g} cm, it is hard to "
        "tell from the older ages."
    )
    yield _image(f"The field of age {age}", plots.field_map, survey, fit, age)
    for uncertainty, what in {False: "probability", True: "uncertainty"}.items():
        arguments = survey, fit, age, length
        yield _image(f"The {what} of age {age}", plots.age_map, *arguments, uncertainty=uncertainty)


def _diagnostics(survey: Survey, fit: ALKFit) -> Iterator[str]:
    checks = fit.check().summary()
    yield as_html(checks.assign(passed=np.where(checks["passed"], "yes", "NO")))
    yield as_html(
        "If the key is right, its residuals have no pattern by length or by place, and the points "
        "of the calibration lie on the diagonal. A fish older than predicted has a positive "
        "residual."
    )
    yield _image("Residuals by length", plots.residuals, fit, "length")
    yield _image("Calibration", plots.calibration, fit)
    yield _image("Residuals by haul", plots.residuals, fit, "haul", survey=survey)


def _key_name(key: Key | str, fit: ALKFit | None) -> str:
    if fit is None:
        return repr(as_key(key))
    return f"{fit.spec.name}, by {fit.run.method} with seed {fit.run.seed}"


def _provenance(
    settings: Mapping[str, object],
    design: Design | None,
    spec: Spec | CatchSpec | None,
    files: Sequence[str | PathLike[str]],
    command: str | None,
) -> Iterator[str]:
    if command:
        yield f"<pre>{escape(printable(_command_without_folders(command)))}</pre>"
    packages = ["bayesalk", "numpy", "scipy", "pandas", "pymc"]
    versions = [f"Python {platform.python_version()}", *(f"{p} {version(p)}" for p in packages)]
    facts = [("versions", ", ".join(versions)), *settings.items()]
    facts[1:1] = [("design", design.name)] if design else []
    for source in map(Path, [files] if isinstance(files, str | PathLike) else files):
        for file in sorted(source.iterdir()) if source.is_dir() else [source]:
            if file.is_file():
                with file.open("rb") as opened:
                    digest = hashlib.file_digest(opened, "sha256").hexdigest()
                facts.append((f"SHA-256 of {file.name}", digest))
    yield as_html(pd.DataFrame(facts, columns=["setting", "value"]))
    for name, values in {"design": design, "model": spec}.items():
        if values is None:
            continue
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
