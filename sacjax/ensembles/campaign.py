"""Run a long list of cases in chunks, each stored as it finishes, so that a broken run can resume."""

import hashlib
import io
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import jax
import numpy as np

from ..files.text import write_atomically
from ..loop.closed_loop import ClosedLoop
from ..loop.result import Result
from .batch import Fly
from .space import Cases, count_cases, take

if TYPE_CHECKING:
    from distributed import Client

# The cases are split into about so many chunks, within these limits on the size of one.
CHUNKS = 64
LEAST_CHUNK, MOST_CHUNK = 64, 16384


def _digest(cases: Cases) -> str:
    return hashlib.sha256(b"".join(key.encode() + column.tobytes() for key, column in cases.items())).hexdigest()


def _save(path: Path, cases: Cases, result: Result) -> None:
    np.savez(
        data := io.BytesIO(),
        cases=_digest(cases),
        code=result.code,
        t_final=result.t_final,
        steps=result.steps,
        names=list(result.metrics),
        metrics=list(result.metrics.values()),
    )
    write_atomically(path, data.getvalue())


def _restore(path: Path, cases: Cases) -> Result | None:
    """A chunk is run again if it is absent, fails its checksums, or is that of other cases."""
    try:
        with np.load(path) as kept:
            if kept.zip.testzip() is not None or kept["cases"] != _digest(cases):
                return None
            metrics = dict(zip(kept["names"].tolist(), kept["metrics"], strict=True))
            return Result(kept["code"], metrics, kept["t_final"], kept["steps"], np.zeros((len(kept["code"]), 0)), {})
    except Exception:  # A damaged archive raises many kinds of error.
        return None


def run_campaign(
    fly: Fly,
    loop: ClosedLoop,
    cases: Cases,
    store: Path | None,
    scheduler: "str | Client | None",
    report: Callable[[int], object],
) -> Result:
    """Every case's result, in order. `store` is a folder for the chunks, which must belong to these cases."""
    total = count_cases(cases)
    size = min(max(-(-total // (16 * CHUNKS)) * 16, LEAST_CHUNK), MOST_CHUNK)
    chunks = {first: take(cases, slice(first, first + size)) for first in range(0, total, size)}
    found: dict[int, Result] = {}
    if store is not None:
        store.mkdir(exist_ok=True)
        restored = {first: _restore(store / f"{first}.npz", chunk) for first, chunk in chunks.items()}
        found = {first: result for first, result in restored.items() if result is not None}
        report(sum(len(result.code) for result in found.values()))

    def keep(first: int, result: Result) -> None:
        if store is not None:
            _save(store / f"{first}.npz", chunks[first], result)
        found[first] = result
        report(len(result.code))

    left = {first: chunk for first, chunk in chunks.items() if first not in found}
    if scheduler is None:
        for first, chunk in left.items():
            keep(first, fly(loop, chunk))
    else:
        from .cluster import run_chunks

        run_chunks(scheduler, fly, loop, left, keep)
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *(found[first] for first in chunks))
