"""Running a batch: tasks side by side, each kept as it finishes, and taken up again later."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import partial
from operator import methodcaller
from os import PathLike
from pathlib import Path
from typing import Generic, TypeVar

from bayesalk._utils.parallel import IN_PROCESS, Cluster, Outcome
from bayesalk.errors import InputError, warn

Result = TypeVar("Result")

MANY_GROUPS = 8
"""More than this many are worth starting processes for, however quick each one is."""


class Task(ABC, Generic[Result]):
    """One piece of a batch, such as a survey's index or a species' catch models.

    Attributes
    ----------
    title : str
    group : str
        The tasks of a group go to one worker together, and share what `prepare` makes.
    is_slow : bool
        Whether it is worth starting a process for.
    can_divide : bool
        Whether it can share its own work among the workers of a Dask cluster.
    """

    title: str
    group: str
    is_slow = True
    can_divide = True

    def prepare(self) -> object:
        """Make what the tasks of the group share, so that its error or warning comes once."""
        return None

    @abstractmethod
    def compute(self, cluster: Cluster) -> Result:
        """Do the work."""

    @abstractmethod
    def kept(self, folder: Path) -> Result | None:
        """Return the result that a folder holds of this very task, if any."""

    @abstractmethod
    def finish(self, result: Result, warnings: Sequence[str], folder: Path | None) -> Result:
        """Take in the result with the warnings that came with it, and keep it in any folder."""


def run_batch(
    tasks: Sequence[Task[Result]], cluster: Cluster, folder: Path | None, label: str
) -> Iterator[tuple[str, Result | Exception]]:
    """Yield each task's title with its result or its error, as it finishes."""
    kept, by_group = {}, dict[str, list[Task[Result]]]()
    for task in tasks:
        if folder and (result := task.kept(folder)) is not None:
            kept[task.title] = result
        else:
            by_group.setdefault(task.group, []).append(task)
    yield from kept.items()
    if not (groups := list(by_group.values())):
        return
    # One group shares its work among the workers. Several are shared out whole.
    outer, inner, first = cluster, IN_PROCESS, groups[0][0]
    if len(groups) == 1 and (first.can_divide or cluster.scheduler is None):
        outer, inner = inner, outer
    is_slow = first.is_slow or len(groups) > MANY_GROUPS
    for of_group in outer.outcomes(partial(_compute, inner), groups, is_slow, label):
        for message in dict.fromkeys(of_group.warnings):
            warn(message)
        group = groups[of_group.position]
        for task, outcome in zip(group, of_group.value or [of_group] * len(group), strict=True):
            warnings = tuple(dict.fromkeys(outcome.warnings))
            yield task.title, outcome.error or task.finish(outcome.value, warnings, folder)


def _compute(cluster: Cluster, group: Sequence[Task[Result]]) -> list[Outcome]:
    group[0].prepare()
    return list(IN_PROCESS.outcomes(methodcaller("compute", cluster), group, False, ""))


def kept_folder(keep: str | PathLike[str] | None) -> Path | None:
    """Return the folder in which a batch is kept, and make it if need be."""
    if keep is None:
        return None
    try:
        Path(keep).mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"{keep}: cannot be a folder ({error.strerror}). Name another.") from None
    return Path(keep)
