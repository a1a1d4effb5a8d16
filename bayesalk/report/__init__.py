"""Any index with its checks and figures, as a single HTML file.

`build` puts a report together from sections, each of which yields pieces of HTML.
"""

from collections.abc import Iterable, Sequence
from os import PathLike
from typing import Any

from bayesalk.catch.fit import CatchFit
from bayesalk.catch.grid import At, GridSource
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, require_count
from bayesalk.index.abundance import abundance_index
from bayesalk.index.base import Index
from bayesalk.io.regions import RegionSource
from bayesalk.keys.base import Key
from bayesalk.report import catch, indices, surveys
from bayesalk.report.page import Sections, write_page
from bayesalk.report.source import Source
from bayesalk.series.batch import index_series
from bayesalk.series.recipe import KeyRecipe
from bayesalk.validation.revision import compare_indices


def build(results: Sequence[Index], details: Sections, source: Source) -> None:
    """Write what casts doubt on indices, then the indices, the `details`, and the `source`."""
    whole = [Index.at_age(result) for result in results]
    sections: dict[str, Iterable[str]] = {"Warnings": indices.doubts(results)}
    for number, index in enumerate(whole, 1):
        prefix = f"{number}. " * (len(whole) > 1)
        for name, part in index.split().items():
            sections[f"{prefix}Index of {name or 'the hauls'}"] = indices.section(part)
        sections[f"{prefix}Notes on the index"] = indices.notes(index)
    names = dict.fromkeys(name for index in whole for name in indices.names(index))
    kind = "Model-based index" if whole[0].is_model_based else "Index at age"
    sections |= {**details, "To repeat this": source.section()}
    write_page(source.path, f"{kind} of {', '.join(names)}", sections)


def build_series(series: Index, given: Sequence[Survey], key: KeyRecipe, source: Source) -> None:
    """Write the design-based index of several surveys, with what each holds."""
    source = source.made_with(**surveys.settings(given[0], key))
    build([series], {"Data": surveys.contents(given)}, source)


def write_report(
    survey: Survey | Sequence[Survey] | Index,
    key: Key | str | PathLike[str] | None = None,
    path: str | PathLike[str] | None = None,
    *,
    files: Sequence[str | PathLike[str]] = (),
    command: str | None = None,
    **options: Any,
) -> Any:
    """Write an index with its checks and figures as one HTML file.

    The file loads nothing from anywhere else, runs no script, and names no folder.

    Parameters
    ----------
    survey, key
        One survey and its key, as for `abundance_index`, or several, as for `index_series`. Or
        give any finished index in place of both: ``write_report(index, "index.html")``.
    path : path
    files : list of path, optional
        The surveys' files, whose names and checksums are listed.
    command : str, optional
        The command that repeats the report.
    **options
        For `abundance_index` or `index_series`. Each region and sex gets a section of its own.

    Returns
    -------
    Index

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
    chosen: Any = key
    if isinstance(survey, Index):
        if options or (key is None) == (path is None):
            raise InputError("A finished index takes no key or option. Give it with a path alone.")
        build([survey], {}, Source.checked(path or chosen, files, command))
        return survey
    if path is None or key is None:
        raise InputError("Give the survey, its key and the path of the report.")
    source = Source.checked(path, files, command)
    spec, ages, method = map(options.get, ["spec", "ages", "method"])
    recipe = KeyRecipe.of(chosen, spec, ages, options.get("seed", 0), method)
    if not isinstance(survey, Survey):
        series = index_series(survey, chosen, **options)
        build_series(series, survey, recipe, source)
        return series
    result = abundance_index(survey, chosen, **options)
    source = source.made_with(**surveys.settings(survey, recipe))
    build([result], surveys.sections(result, chosen), source)
    return result


def write_catch_report(
    fits: CatchFit | Sequence[CatchFit],
    path: str | PathLike[str],
    grid: GridSource | None = None,
    *,
    regions: RegionSource | None = None,
    at: At = None,
    robust: bool | None = None,
    peels: int = 5,
    splits: int = 5,
    folds: int = 5,
    sensitivity: bool = False,
    earlier: Any = None,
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
    grid, regions, at, robust : optional
        As for `CatchFit.index`.
    peels, splits, folds : int, default 5
        For `CatchFit.retrospective`, `CatchFit.split_half` and `CatchFit.cross_validate`, which
        take most of the time. 0 leaves one out.
    sensitivity : bool, default False
        Add `CatchFit.sensitivity`, which takes as long as several fits.
    earlier : optional
        Last year's index or saved fit, as for `compare_indices`.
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
    source = Source.checked(path, files, command, grid, regions)
    results = [fit.index(grid, regions=regions, at=at, robust=robust) for fit in listed]
    details: dict[str, Any] = {}
    for number, (fit, index) in enumerate(zip(listed, results, strict=True), 1):
        prefix = f"{number}. {fit.hauls.title}: " * (len(listed) > 1)
        diagnostics = catch.Diagnostics(fit, grid, at, regions)
        own: dict[str, Iterable[str]] = {}
        if earlier is not None:
            revision = compare_indices(index, earlier, grid, at=at, regions=regions)
            own["Beside the earlier index"] = catch.beside(revision, index)
        if sensitivity:
            own["Sensitivity"] = diagnostics.sensitivity(index)
        own = {**own, **diagnostics.sections(index, results, peels, splits, folds)}
        details |= {prefix + heading: parts for heading, parts in own.items()}
        source = source.made_with(**{f"{prefix}seed": fit.seed, f"{prefix}model": fit.spec})
    build(results, details, source)
