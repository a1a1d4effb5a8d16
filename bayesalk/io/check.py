"""What some files hold, and each problem in them."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from bayesalk.data import screening
from bayesalk.data.survey import LogEntry, Survey, period
from bayesalk.errors import InputError, counted, holding_warnings, printable
from bayesalk.io.files import DesignSource, FormatSource, open_files
from bayesalk.io.limits import Limits
from bayesalk.io.sources import Sources


@dataclass(frozen=True, eq=False, repr=False)
class DataCheck:
    """The content of some files, and their problems. Get one from `check_files`.

    Attributes
    ----------
    contents : DataFrame
        A row per ``survey``, with its ``design``, the ``hauls`` that count, those ``with_catch``,
        the ``aged`` fish, and the ranges of ``length_cm`` and ``ages``.
    problems : DataFrame
        A row per ``problem`` and ``survey``, with the ``count`` of hauls, rows or fish, the
        ``first`` file and line, and the ``effect`` on the index.
    """

    contents: pd.DataFrame
    problems: pd.DataFrame

    def __repr__(self) -> str:
        lines = [self.contents.to_string(index=False)] if len(self.contents) else []
        for survey, rows in self.problems.groupby("survey", sort=False):
            lines += ["", survey]
            for row in rows.itertuples():
                lines.append(f"  {row.problem}")
                lines += [f"    First: {row.first}"] * bool(row.first)
                lines += [f"    Effect: {row.effect}"] * bool(row.effect)
        return printable("\n".join(lines if len(self.problems) else [*lines, "", "No problems."]))


def check_files(
    files: Sources,
    species: str | int | None = None,
    year: int | None = None,
    quarter: int | None = None,
    *,
    design: DesignSource | None = None,
    tables: FormatSource | None = None,
    limits: Limits | None = None,
) -> DataCheck:
    """Tell what files hold, and each problem with its count, first line and effect on the index.

    Parameters
    ----------
    files, year, quarter, design, tables, limits
        As for `read_surveys`.
    species : str or int, optional
        By default, every species that has aged fish.

    Returns
    -------
    DataCheck

    Raises
    ------
    InputError
        If a file cannot be read at all. A survey that cannot be built is one of the problems.

    Examples
    --------
    >>> import tempfile
    >>> import bayesalk as ba
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ba.simulate_survey(ba.Scenario(hauls=60)).write_exchange(f"{folder}/survey.zip")
    ...     found = ba.check_files(f"{folder}/survey.zip")
    >>> "cod" in str(found)
    True
    """
    with holding_warnings() as of_files:
        opened = open_files(files, species, design, tables, limits)
        periods = opened.periods(year, quarter)
        names = (species is None and opened.aged_species()) or [opened.species()]
    contents, problems = [], [("The files", _entry(message)) for message in of_files]
    for name in names:
        for when in periods:
            with holding_warnings() as messages:
                try:
                    survey = opened.survey(name, *when)
                except InputError as error:
                    found = [_entry(str(error), "There is no index.")]
                else:
                    contents.append(_content(survey))
                    found = [*survey.log, *_of_ages(survey), *_of_weights(survey)]
            others = [_entry(m) for m in messages if not any(r.sentence in m for r in found)]
            problems += [(f"{name} {period(*when)}", each) for each in (*others, *found)]
    rows = [(title, r.sentence, r.number or None, r.first, r.effect) for title, r in problems]
    table = pd.DataFrame(rows, columns=["survey", "problem", "count", "first", "effect"])
    return DataCheck(pd.DataFrame(contents), table.astype({"count": "Int64"}))


def _entry(sentence: str, effect: str = "") -> LogEntry:
    return LogEntry("", 0, sentence, False, "", effect)


def _content(survey: Survey) -> dict[str, object]:
    ages = survey.fish["age"]
    return {
        "survey": survey.title,
        "design": survey.design.name,
        "hauls": len(survey.cpue),
        "with_catch": int(survey.cpue.any(axis=1).sum()),
        "aged": len(ages),
        "length_cm": f"{survey.lengths[0]:g} to {survey.lengths[-1]:g}",
        "ages": f"{ages.min()} to {ages.max()}" if len(ages) else "none",
    }


def _of_weights(survey: Survey) -> Iterator[LogEntry]:
    if (fish := screening.weighed_fish(survey)).empty:
        return
    if len(odd := screening.implausible_weights(fish)):
        sentence, effect = (
            screening.sentence_on_weights(odd),
            "The model of weight sets them aside.",
        )
        yield LogEntry("", len(odd), sentence, False, f"haul {odd['haul'].iloc[0]}", effect)
    if len(hauls := screening.implausible_hauls(survey, fish)):
        listed = ", ".join(f"{row.haul} ({row.ratio:.2g})" for row in hauls.itertuples())
        sentence = (
            f"For {counted(len(hauls), 'haul')}, the biomass from the lengths is more than twofold "
            f"off the weighed catch. They are, with the first over the second: {listed}."
        )
        effect = "None if the weighed catch is wrong. If the numbers are, so is the index."
        yield LogEntry("", len(hauls), sentence, False, f"haul {hauls['haul'].iloc[0]}", effect)


def _of_ages(survey: Survey) -> list[LogEntry]:
    return [_entry("No fish were aged.", "There is no index at age.")] if survey.fish.empty else []
