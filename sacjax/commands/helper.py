"""A second process, for the parts of a command that are mostly Python and can run beside the rest."""

import contextlib
import os
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import TypeVar

from ..compiler.kernel import runs_natively
from ..compiler.store import is_portable
from ..host import cores
from ..loop.description import probe
from ..parts.fields import field_values
from ..scenarios.scenario import Scenario
from .lifeline import serve_only

T = TypeVar("T")
# A loop with fewer states is done sooner than a second process could import and compile for it.
WORTH_HELP = 9


def _with_warnings(task: Callable[[], T]) -> tuple[T, list[Warning | str]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        return task(), [warning.message for warning in caught]


class Helper:
    """Takes tasks, and does them in order. Without a process of its own it does each at once."""

    def __init__(self, executor: Executor | None) -> None:
        self._executor = executor

    @property
    def is_parallel(self) -> bool:
        return self._executor is not None

    def begin(self, task: Callable[[], T]) -> Callable[[], T]:
        """Return a function that waits for the task's result. The task must survive pickling."""
        if self._executor is None:
            done = task()
            return lambda: done
        future = self._executor.submit(_with_warnings, task)

        def wait() -> T:
            result, raised = future.result()
            for warning in raised:
                warnings.warn(warning, stacklevel=1)
            return result

        return wait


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

    executor = loky.ProcessPoolExecutor(1, initializer=serve_only, initargs=[os.getpid()])
    try:
        yield Helper(executor)
    except BaseException:
        executor.shutdown(kill_workers=True)
        raise
    executor.shutdown()
