"""A second process, for the parts of a command that are mostly Python and can run beside the rest."""

import contextlib
import os
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, TypeVar

from ..compiler.kernel import runs_natively
from ..compiler.store import is_portable
from ..host import cores
from ..loop.description import probe
from ..parts.fields import field_values
from ..scenarios.scenario import Scenario
from .lifeline import serve_only

if TYPE_CHECKING:
    import loky

T = TypeVar("T")
# A loop with fewer states is done sooner than a second process could import and compile for it.
WORTH_HELP = 9


def _with_warnings(task: Callable[[], T]) -> tuple[T, list[Warning | str]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        return task(), [warning.message for warning in caught]


class Helper:
    """Takes tasks, and does them in order. Without a process of its own it does each at once."""

    def __init__(self, process: "loky.ProcessPoolExecutor | None") -> None:
        self._process = process
        # The process is handed one task at a time, so that those which wait can still be taken back.
        self._queue = ThreadPoolExecutor(1)
        self._futures: list[Future] = []

    @property
    def is_parallel(self) -> bool:
        return self._process is not None

    def begin(self, task: Callable[[], T]) -> Callable[[], T]:
        """Return a function that gives the task's result, and does the task itself if that has not yet begun.

        The task must survive pickling.
        """
        process = self._process
        if process is None:
            done = task()
            return lambda: done
        if self._futures:
            future = self._queue.submit(lambda: process.submit(_with_warnings, task).result())
        else:  # The first task starts the process, which Linux ends with the thread that started it.
            future = process.submit(_with_warnings, task)
            self._queue.submit(future.exception)
        self._futures.append(future)

        def wait() -> T:
            if future.cancel():
                return task()
            result, raised = future.result()
            for warning in raised:
                warnings.warn(warning, stacklevel=1)
            return result

        return wait

    def compile_ahead(self, task: Callable[[], object]) -> None:
        """Let the second process do a task only for the sake of the programs that it compiles."""
        if self.is_parallel:
            self.begin(task)

    def close(self) -> None:
        """Drop the tasks that nobody has waited for."""
        self._queue.shutdown(wait=False, cancel_futures=True)
        if self._process is not None:
            self._process.shutdown(kill_workers=not all(future.done() for future in self._futures))


def has_no_user_code(scenario: Scenario) -> bool:
    return is_portable(field_values(scenario, Scenario))


@contextlib.contextmanager
def helper_for(scenario: Scenario) -> Iterator[Helper]:
    """A user's code stays in this process, since another might see it differently."""
    is_large = scenario.loop.sampling is not None and probe(scenario.loop).states >= WORTH_HELP
    if not (is_large and cores() > 1 and runs_natively() and has_no_user_code(scenario)):
        yield Helper(None)
        return
    import loky

    # loky would replace a process that has grown, and all that it has traced would be lost.
    may_grow = {"LOKY_MAX_MEMORY_LEAK_SIZE": str(2**50)}
    process = loky.ProcessPoolExecutor(1, initializer=serve_only, initargs=[os.getpid()], env=may_grow)
    with contextlib.closing(Helper(process)) as helper:
        yield helper
