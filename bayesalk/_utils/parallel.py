"""Running tasks in this process, on the local cores, or on a Dask cluster."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from bayesalk._utils.progress import progress_bar
from bayesalk.errors import InputError, holding_warnings, require_count, warn

CONNECT_SECONDS, MOST_WORKERS = 5, 512


class Outcome(NamedTuple):
    """What one task gave: its `value` or its `error`, and the warnings that it raised."""

    position: int
    value: Any
    error: Exception | None
    warnings: list[str]


@dataclass(frozen=True)
class Cluster:
    """Where tasks run. A task carries its own seed, so the place never changes its result.

    Attributes
    ----------
    scheduler : str or distributed.Client, optional
        Without one, tasks run on this machine.
    workers : int, optional
        The number of local processes. By default, one per core.
    """

    scheduler: Any = None
    workers: int | None = None

    def __post_init__(self) -> None:
        if self.workers is not None:
            require_count("workers", self.workers, 1, MOST_WORKERS)
            if self.scheduler is not None:
                raise InputError("workers counts local processes. With a scheduler, leave it out.")
        if not isinstance(self.scheduler, str | None) and not hasattr(self.scheduler, "submit"):
            raise InputError("Give scheduler as an address, such as tcp://host:8786, or a Client.")

    def outcomes(
        self, function: Callable[[Any], Any], tasks: Sequence[Any], slow: bool, label: str
    ) -> Iterator[Outcome]:
        """Yield each task's outcome as it finishes.

        Starting processes takes a second, so by default only `slow` work goes to them. That
        also has a progress bar, unless the `label` is empty.
        """
        calls = [(function, n, task, version("bayesalk")) for n, task in enumerate(tasks)]
        if self.scheduler is not None:
            finished = self._on_dask(calls)
        elif len(calls) > 1 and (self.workers or 1 + slow) > 1:
            finished = self._on_cores(calls)
        else:
            finished = (_attempt(*call) for call in calls)
        with progress_bar(
            label, len(calls), show=slow and len(calls) > 1 and bool(label)
        ) as advance:
            for outcome in finished:
                yield outcome
                advance()

    def map(
        self, function: Callable[[Any], Any], tasks: Sequence[Any], slow: bool, label: str
    ) -> list[Any]:
        """Return the tasks' values in order, and pass their warnings and any error on."""
        done = []
        for outcome in self.outcomes(function, tasks, slow, label):
            if outcome.error is not None:
                raise outcome.error
            done.append(outcome)
        done.sort(key=lambda outcome: outcome.position)
        for message in dict.fromkeys(m for outcome in done for m in outcome.warnings):
            warn(message)
        return [outcome.value for outcome in done]

    def _on_cores(self, calls: list[tuple[Any, ...]]) -> Iterator[Outcome]:
        import joblib

        # Unlike multiprocessing, joblib's processes do not run the user's script again.
        pool = joblib.Parallel(
            min(self.workers or joblib.cpu_count(), len(calls)),
            return_as="generator_unordered",
            batch_size=1,
            max_nbytes=None,
        )
        yield from pool(joblib.delayed(_attempt)(*call) for call in calls)

    def _on_dask(self, calls: list[tuple[Any, ...]]) -> Iterator[Outcome]:
        try:
            import distributed
        except ImportError:
            raise InputError("A scheduler needs Dask. Run 'pip install distributed'.") from None

        with ExitStack() as stack:
            client = self.scheduler
            if isinstance(client, str):
                _require_answer(client)
                client = distributed.Client(client, set_as_default=False)
                stack.callback(client.close)
            if not client.nthreads():
                warn("The scheduler has no workers yet. The work waits until one joins.")
            futures = {client.submit(_on_worker, call, pure=False): call[1] for call in calls}
            stack.callback(client.cancel, list(futures))
            for future in distributed.as_completed(futures, loop=client.loop):
                try:
                    outcome = future.result()
                except Exception as error:
                    # The task never ran to its end, as when it kills each worker that takes it.
                    outcome = Outcome(futures[future], None, error, [])
                yield outcome


IN_PROCESS = Cluster(workers=1)


def _require_answer(address: str) -> None:
    """Dask's own time limit leaves out its handshake, so a silent port would hang a Client."""
    from distributed import Security, rpc

    async def ask() -> None:
        arguments = Security().get_connection_args("client")
        async with rpc(address, connection_args=arguments) as scheduler:
            await asyncio.wait_for(scheduler.identity(), CONNECT_SECONDS)

    # Jupyter's event loop is already running in this thread.
    with ThreadPoolExecutor(1) as thread:
        try:
            thread.submit(asyncio.run, ask()).result()
        except Exception as error:
            raise InputError(
                f"No Dask scheduler answered at {address} within {CONNECT_SECONDS} seconds. "
                "Start 'dask scheduler', and give the address that it prints."
            ) from error


def _on_worker(call: tuple[Any, ...]) -> Outcome:
    # Never lifted: a worker's threads share the limit, and one must not lift it under another.
    threadpool_limits(1)
    return _attempt(*call)


def _attempt(function: Callable[[Any], Any], position: int, task: Any, wanted: str) -> Outcome:
    with holding_warnings() as held, threadpool_limits(1):
        try:
            if (found := version("bayesalk")) != wanted:
                raise InputError(f"A worker has bayesalk {found}. Install {wanted} there too.")
            return Outcome(position, function(task), None, held)
        except Exception as error:
            return Outcome(position, None, error, held)
