"""Keep what tracing and compiling found in the folder `SACJAX_CACHE`, so that a later process need do neither."""

import contextlib
import functools
import hashlib
import importlib.metadata
import io
import os
import pickle
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import jax

from ..files.text import write_atomically
from ..fingerprint import is_users
from .processor import identity

T = TypeVar("T")
MAX_KEPT = 400
_BENEATH = ("jax", "jaxlib", "equinox", "diffrax", "llvmlite", "numpy", "scipy")


class _KeyWriter(pickle.Pickler):
    """Classes and functions are written by name, so it refuses a user's, whose code may have changed."""

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, type | types.FunctionType) and is_users(value):
            raise pickle.PicklingError
        return NotImplemented


@functools.cache
def _installation() -> bytes:
    """Return a digest of this package's source, the versions of all that it traces with, and the processor."""
    package = Path(__file__).parents[1]
    versions = [importlib.metadata.version(name) for name in _BENEATH]
    digest = hashlib.sha256(repr((sys.version, versions, identity())).encode())
    for path in sorted([*package.rglob("*.py"), *package.rglob("*.ll")]):
        digest.update(path.read_bytes())
    return digest.digest()


def _path_for(key: object) -> Path | None:
    folder = os.environ.get("SACJAX_CACHE")
    if not folder:
        return None
    written = io.BytesIO()
    writer = _KeyWriter(written)
    writer.fast = True  # Equal keys are then written alike, whichever objects they share.
    try:
        writer.dump((key, repr(sorted(jax.config.values.items()))))
    except (pickle.PicklingError, AttributeError, TypeError, ValueError):
        return None
    return Path(folder, hashlib.sha256(_installation() + written.getvalue()).hexdigest() + ".code")


def _write(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, hashlib.sha256(data).digest() + data)
    for old in sorted(path.parent.glob("*.code"), key=os.path.getmtime)[:-MAX_KEPT]:
        old.unlink()


def stored(key: object, make: Callable[[], T]) -> T:
    """Return `make()`, or what it returned before for this key, which must say all that the result depends on.

    A result of `None` is not kept, and neither is one whose key holds a user's code. A damaged file is made anew.
    """
    path = _path_for(key)
    if path is None:
        return make()
    with contextlib.suppress(OSError):
        kept = path.read_bytes()
        if kept[:32] == hashlib.sha256(kept[32:]).digest():
            path.touch()
            return pickle.loads(kept[32:])
    made = make()
    if made is not None:
        with contextlib.suppress(OSError):
            _write(path, pickle.dumps(made))
    return made
