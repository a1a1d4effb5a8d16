"""Reading surveys: choosing the species, years and quarters among what the files hold."""

from bayesalk.data.survey import Survey
from bayesalk.errors import InputError
from bayesalk.io.files import DesignSource, FormatSource, listed, open_files
from bayesalk.io.limits import Limits
from bayesalk.io.sources import Sources


def read_survey(
    files: Sources,
    species: str | int | None = None,
    year: int | None = None,
    quarter: int | None = None,
    *,
    design: DesignSource | None = None,
    tables: FormatSource | None = None,
    limits: Limits | None = None,
) -> Survey:
    """Read exactly one survey, from DATRAS Exchange data or from plain tables.

    Parameters
    ----------
    files : path, DataFrame, or a list or dict of those
        Either Exchange data that together hold HH, HL and CA records, or the plain tables
        ``hauls``, ``lengths``, ``ages`` and ``strata``: a folder, a workbook, or a dict with those
        keys. A file may be CSV, XML, Excel, Parquet or a zip archive.
    species : str or int, optional
        A common name, a Latin name or an AphiaID. Not needed if the files hold one species.
    year, quarter : int, optional
        Not needed if the files hold only one.
    design : str, path or Design, optional
        As for `load_design`. By default it follows from the data.
    tables : dict or path, optional
        For plain tables: your ``columns``, the ``effort_unit``, the ``length_unit`` and the class
        widths, or a TOML file of those. By default, the folder's ``tables.toml`` if it has one.
    limits : Limits, optional
        How much input is read before it is refused.

    Returns
    -------
    Survey
        Printing it shows what was left out, and why.

    Raises
    ------
    InputError
        If a file cannot be used, or if not exactly one survey matches.

    References
    ----------
    ICES (2013). NS-IBTS indices calculation procedure. DATRAS procedure document.

    Examples
    --------
    >>> import tempfile
    >>> import bayesalk as ba
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ba.simulate_survey(year=2016).write_exchange(f"{folder}/simulated.zip")
    ...     survey = ba.read_survey(f"{folder}/simulated.zip", "cod", 2016, 1)
    >>> survey.title, survey.design.name
    ('cod 2016 Q1', 'ns-ibts')
    """
    opened = open_files(files, species, design, tables, limits)
    name, periods = opened.species(), opened.periods(year, quarter)
    if len(periods) > 1:
        raise InputError(
            f"{opened.names}: {len(periods)} surveys match ({listed(periods)}). "
            "Give the year and quarter, or use read_surveys."
        )
    return opened.survey(name, *periods[0])


def read_surveys(
    files: Sources,
    species: str | int | None = None,
    year: int | None = None,
    quarter: int | None = None,
    *,
    design: DesignSource | None = None,
    tables: FormatSource | None = None,
    limits: Limits | None = None,
) -> list[Survey]:
    """Read every survey of a species.

    Parameters
    ----------
    files, species, design, tables, limits
        As for `read_survey`.
    year : int, optional
        By default, every year.
    quarter : int, optional
        By default, the design's quarters. A warning names any others that the files hold.

    Returns
    -------
    list of Survey
        In order of time.

    Examples
    --------
    >>> import tempfile
    >>> import bayesalk as ba
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     files = {year: f"{folder}/{year}.zip" for year in (2015, 2016)}
    ...     for year, file in files.items():
    ...         ba.simulate_survey(ba.Scenario(hauls=60), year=year, seed=year).write_exchange(file)
    ...     surveys = ba.read_surveys(list(files.values()), "cod", quarter=1)
    >>> [survey.title for survey in surveys]
    ['cod 2015 Q1', 'cod 2016 Q1']
    """
    opened = open_files(files, species, design, tables, limits)
    name = opened.species()
    return [opened.survey(name, *period) for period in opened.periods(year, quarter)]
