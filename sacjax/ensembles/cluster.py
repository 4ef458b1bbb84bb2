"""Run chunks of cases on a Dask cluster. All that a worker needs travels with the task."""

import contextlib
import functools
import itertools
import pickle
from collections.abc import Callable, Mapping
from importlib.metadata import version
from typing import TYPE_CHECKING

from ..errors import InputError, import_extra
from ..loop.closed_loop import ClosedLoop
from ..loop.result import Result
from ..usercode.modules import import_source, sources_of
from .batch import Fly
from .space import Cases

if TYPE_CHECKING:
    from distributed import Client

CONNECT_SECONDS = 10
# Tasks in flight at most. More would only fill the scheduler's memory.
WINDOW = 2048


@functools.lru_cache(maxsize=4)
def _unpack(sources: tuple[tuple[str, bytes], ...], loop: bytes) -> ClosedLoop:
    for path, source in sources:
        import_source(path, source)
    return pickle.loads(loop)


def _work(release: str, fly: Fly, sources: tuple[tuple[str, bytes], ...], loop: bytes, cases: Cases) -> Result:
    if version("sacjax") != release:
        raise InputError(f"A worker has sacjax {version('sacjax')}, not {release}. Install one version everywhere.")
    try:
        return fly(_unpack(sources, loop), cases)
    except ImportError as error:
        raise InputError(f"A worker cannot import a part of the loop ({error}). Install it on every worker.") from None


def run_chunks(
    scheduler: "str | Client",
    fly: Fly,
    loop: ClosedLoop,
    chunks: Mapping[int, Cases],
    keep: Callable[[int, Result], None],
) -> None:
    """Call `keep` once for each chunk, as it arrives. `scheduler` is an address or a client."""
    distributed = import_extra("distributed", "cluster")
    cloudpickle = import_extra("cloudpickle", "cluster")
    job = functools.partial(_work, version("sacjax"), fly, sources_of(loop), cloudpickle.dumps(loop))
    waiting = iter(chunks)
    running = {}
    with contextlib.ExitStack() as stack:
        if isinstance(scheduler, str):
            try:
                client = stack.enter_context(
                    distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
                )
            except (OSError, ValueError) as error:
                raise InputError(f"No Dask scheduler answers at {scheduler!r} ({error}). Check the address.") from None
        else:
            client = scheduler
        stack.callback(lambda: [future.cancel() for future in running])
        arrivals = distributed.as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for first in itertools.islice(waiting, count):
                future = client.submit(job, chunks[first], pure=False)
                running[future] = first
                arrivals.add(future)

        submit(WINDOW)
        for future in arrivals:
            try:
                keep(running.pop(future), future.result())
            except (distributed.KilledWorker, distributed.CancelledError) as error:
                raise InputError(f"The cluster lost a chunk ({error}). Run the same command to resume.") from None
            submit(1)
