"""A survey's weight and maturity at age, as the tables that SAM reads."""

from collections.abc import Sequence
from os import PathLike

from bayesalk._utils.notes import of_kind
from bayesalk.errors import InputError, warn
from bayesalk.index.base import SERIES, Index
from bayesalk.io.lowestoft import write_table


def exported(index: Index, ages: Sequence[int] | None) -> Index:
    """Return the `ages` of one series that go into a file, and warn if they hold younger fish."""
    part = Index.at_age(index).part(ages=ages)
    youngest = {each.estimates.table["age"].iloc[0] for each in (index, part)}
    if len(youngest) == 1 and of_kind(part.notes, "pooled ages"):
        warn(
            f"The exported age {youngest.pop()} holds younger fish too, as the index's notes tell. "
            "Make the index with a lower youngest age, and leave that age out of the export with "
            "ages= or --export-ages."
        )
    return part


def write_weights(
    result: Index, path: str | PathLike[str], *, ages: Sequence[int] | None = None
) -> None:
    """Write the mean weight at age in kg as a Lowestoft file, such as SAM's ``sw.dat``.

    Parameters
    ----------
    result : Index
        Of one species, quarter, region and sex, which `Index.part` selects. A year or an age with
        no estimate is written as NA, with a warning.
    path : path
    ages : (int, int), optional
        The first and the last age to write. The others are left out, and not added to these.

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
    _write(result, "mean_weight", "sw", path, ages)


def write_maturity(
    result: Index, path: str | PathLike[str], *, ages: Sequence[int] | None = None
) -> None:
    """Write the share mature at age, such as SAM's ``mo.dat``. See `write_weights`."""
    _write(result, "maturity", "mo", path, ages)


def _write(
    result: Index, name: str, kind: str, path: str | PathLike[str], ages: Sequence[int] | None
) -> None:
    summary = Index.of(result).summary()
    for column in SERIES:
        if column in summary and summary[column].nunique(dropna=False) > 1:
            raise InputError(
                f"{path}: can hold one {column}, but the index has several. Give one, such as by "
                f"index.part({column}={summary[column].tolist()[0]!r})."
            )
    rows = exported(result, ages).estimates.means(name)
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
