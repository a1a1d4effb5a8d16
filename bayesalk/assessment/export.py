"""A survey's weight and maturity at age, as the tables that SAM reads."""

from os import PathLike
from typing import Any

import pandas as pd

from bayesalk.errors import InputError, warn
from bayesalk.io.lowestoft import write_table


def write_weights(result: Any, path: str | PathLike[str]) -> None:
    """Write the mean weight at age in kg as a Lowestoft file, such as SAM's ``sw.dat``.

    Parameters
    ----------
    result : IndexResult, IndexSeries or a model-based index
        Of one species, quarter, region and sex. A year or an age with no estimate is written as NA,
        with a warning.
    path : path

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import bayesalk as ba
    >>> survey = ba.simulate_survey(ba.Scenario(patchiness=0.3)).survey
    >>> result = ba.abundance_index(survey, "area", replicates=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ba.write_weights(result, f"{folder}/sw.dat")
    ...     lines = pathlib.Path(folder, "sw.dat").read_text().splitlines()
    >>> len(lines[-1].split())  # a weight in kg for each age
    6
    """
    _write(result, "mean_weight", "sw", path)


def write_maturity(result: Any, path: str | PathLike[str]) -> None:
    """Write the share mature at age, such as SAM's ``mo.dat``. See `write_weights`."""
    _write(result, "maturity", "mo", path)


def _write(result: Any, name: str, kind: str, path: str | PathLike[str]) -> None:
    if not callable(getattr(result, name, None)):
        raise InputError(f"Got a {type(result).__name__}. Give an index or a series of them.")
    summary = result.summary()
    for column in ("species", "quarter", "region", "sex"):
        if column in summary and summary[column].nunique(dropna=False) > 1:
            raise InputError(f"{path}: can hold one {column}, but the index has several. Give one.")
    rows = pd.DataFrame({"year": summary["year"].iloc[0], **getattr(result, name)()})
    if rows.groupby("year")["age"].agg(tuple).nunique() > 1:
        raise InputError(f"{path}: the age groups differ between years. Give ages, such as 1:6.")
    years = range(summary["year"].min(), summary["year"].max() + 1)
    table = rows.pivot(index="year", columns="age", values="estimate")
    table = table.reindex(index=years, columns=rows["age"].unique())
    write_table(table, path, kind, "from the survey")
    if len(gaps := table.index[table.isna().any(axis=1)]):
        warn(
            f"{path}: some ages of {', '.join(map(str, gaps))} have no estimate, and are written "
            "as NA. Fill them in, unless the assessment models them."
        )
