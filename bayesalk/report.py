"""One survey's checks, index, maps and diagnostics as a single HTML file."""

import base64
import hashlib
import io
import json
import platform
from collections.abc import Callable, Iterator, Sequence
from html import escape
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayesalk import plots
from bayesalk._utils.display import as_html, failure, from_reading
from bayesalk._utils.output import replacing, require_writable
from bayesalk.data.survey import Survey
from bayesalk.errors import printable
from bayesalk.index.abundance import abundance_index
from bayesalk.index.result import IndexResult, shown
from bayesalk.keys.base import Key
from bayesalk.keys.named import as_key
from bayesalk.model.fit import ALKFit, KeyAtMean

_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{title}</title>
<style>
body {{ font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff;
        max-width: 68em; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }}
h2 {{ border-bottom: 1px solid #ccc; margin-top: 2em }}
table {{ border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums;
         display: block; overflow-x: auto; overflow-wrap: normal }}
th, td {{ padding: .2em .7em; text-align: left; vertical-align: top;
          border-bottom: 1px solid #eee }}
img {{ width: 33em; max-width: 100%; vertical-align: top; margin: .5em 0 }}
pre {{ background: #f6f6f6; padding: .7em; white-space: pre-wrap }}
</style>
</head>
<body>
<h1>{title}</h1>
{body}
</body>
</html>
"""


def write_report(
    survey: Survey,
    key: Key | str,
    path: str | PathLike[str],
    *,
    files: Sequence[str | PathLike[str]] = (),
    command: str | None = None,
    **options: Any,
) -> IndexResult:
    """Compute a survey's index, and write it with its checks and figures as one HTML file.

    The file loads nothing from anywhere else, and runs no script.

    Parameters
    ----------
    survey, key
        As for `abundance_index`.
    path : path
    files : list of path, optional
        The survey's files, whose names and checksums are listed.
    command : str, optional
        The command that repeats the report.
    **options
        For `abundance_index`.

    Returns
    -------
    IndexResult
    """
    require_writable(path)
    result = abundance_index(survey, key, **options)
    fit = key.fit if isinstance(key, KeyAtMean) else key if isinstance(key, ALKFit) else None
    sections = {
        "Index": _index(result),
        "Data": _data(survey),
        "Key": _key(result, key, fit),
        "Diagnostics": _diagnostics(survey, fit) if fit else None,
        "Index by area": iter([*map(as_html, [shown(result.summary(True)), *result.area_notes])]),
        "To repeat this": _provenance(result, key, fit, files, command),
    }
    body = "\n".join(
        f"<h2>{heading}</h2>\n" + "\n".join(parts) for heading, parts in sections.items() if parts
    )
    page = _PAGE.format(title=escape(printable(f"Index at age of {survey.title}")), body=body)
    with replacing(path) as scratch:
        scratch.write_bytes(page.encode(errors="replace"))
    return result


def _image(description: str, plot: Callable[..., Any], *arguments: Any, **options: Any) -> str:
    is_map = "map" in plot.__name__ or "survey" in options
    figure, data = Figure((6.4, 5.6 if is_map else 4), layout="compressed"), io.BytesIO()
    plot(*arguments, **options, ax=figure.subplots())
    figure.savefig(data, format="png", dpi=130, metadata={"Software": None})
    source = base64.b64encode(data.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{source}">'


def _index(result: IndexResult) -> Iterator[str]:
    table, failed = shown(result.summary()), result.failed_checks
    yield from map(as_html, [*map(failure, failed), *map(from_reading, result.survey.warnings)])
    yield from map(as_html, result.method.splitlines())
    if has_replicates := "se" in table:
        shares = result.precision()[["rse", "key_share", "borrowed"]].map("{:.0%}".format)
        names = ["relative se", "variance from the key", "rests on borrowed ages"]
        table = table.join(shares.set_axis(names, axis=1))
    yield from map(as_html, [table, *(note for note in result.notes if note not in failed)])
    yield _image("The index at age", plots.index_at_age, result)
    if has_replicates:
        yield _image("The variance from hauls and from the key", plots.variance_split, result)


def _data(survey: Survey) -> Iterator[str]:
    yield as_html(survey.content)
    rows = [(remark.sentence, remark.first, remark.effect) for remark in survey.log]
    problems = pd.DataFrame(rows, columns=["finding", "first place", "effect on the index"])
    yield as_html(problems if rows else "Nothing was left out or assumed.")
    if survey.hauls["lat"].notna().any():
        yield _image("The catch by haul", plots.catch_map, survey)


def _key(result: IndexResult, key: Key | str, fit: ALKFit | None) -> Iterator[str]:
    survey, ages = result.survey, result.ages
    if fit:
        yield f"<pre>{escape(repr(fit))}</pre>"
    yield _image("The key at one haul", plots.key_at_haul, survey, key, ages=ages)
    if fit is None or fit.spec.field is None:
        return
    # The boundary between ages at which most is at stake: that of the most abundant stage.
    index, stages = result.summary().set_index("age")["index"], fit._definition.form.stages
    age = index[list(stages)].idxmax()
    length = float(np.round(fit._definition.layout.centre_cm[list(stages).index(age)]))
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


def _provenance(
    result: IndexResult,
    key: Key | str,
    fit: ALKFit | None,
    files: Sequence[str | PathLike[str]],
    command: str | None,
) -> Iterator[str]:
    if command:
        yield f"<pre>{escape(printable(command))}</pre>"
    packages = ["bayesalk", "numpy", "scipy", "pandas", "pymc"]
    facts = {
        "versions": ", ".join(
            [f"Python {platform.python_version()}", *(f"{p} {version(p)}" for p in packages)]
        ),
        "design": result.survey.design.name,
        "ages": str(result.ages),
        "method": result.method.splitlines()[-1],
        "seed": result.seed,
        "key": f"{fit.spec.name}, by {fit.run.method} with seed {fit.run.seed}"
        if fit
        else repr(as_key(key)),
    }
    for source in map(Path, [files] if isinstance(files, str | PathLike) else files):
        for file in sorted(source.iterdir()) if source.is_dir() else [source]:
            if file.is_file():
                with file.open("rb") as opened:
                    facts[f"SHA-256 of {file.name}"] = hashlib.file_digest(
                        opened, "sha256"
                    ).hexdigest()
    yield as_html(pd.DataFrame(facts.items(), columns=["setting", "value"]))
    settings = {"design": result.survey.design, **({"model": fit.spec} if fit else {})}
    for name, values in settings.items():
        text = escape(json.dumps(values.model_dump(exclude_none=True), ensure_ascii=False))
        yield f"<details><summary>The {name} in full</summary><pre>{text}</pre></details>"
