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
from ..usercode.fingerprint import is_users, is_users_module
from .processor import identity

T = TypeVar("T")
MAX_KEPT = 400
_PACKAGE = Path(__file__).parents[1]
# These modules write methods for the classes that they make.
_WRITE_METHODS = ("collections", "dataclasses", "reprlib", "namedtuple_")
_BENEATH = ("jax", "jaxlib", "equinox", "diffrax", "llvmlite", "numpy", "scipy")


def _is_patched(kind: type) -> bool:
    """Tell whether one of this package's classes has been given a method by a user."""
    own = (base for base in kind.__mro__ if base.__module__.startswith(_PACKAGE.name))
    methods = (getattr(member, "method", member) for base in own for member in vars(base).values())
    # Equinox wraps each method, and a function's globals tell where it is from even if it took another's name.
    modules = (each.__globals__.get("__name__", "builtins") for each in methods if isinstance(each, types.FunctionType))
    return any(is_users_module(name) and not name.startswith(_WRITE_METHODS) for name in modules)


class _KeyWriter(pickle.Pickler):
    """Classes and functions are written by name, so it refuses a user's, whose code may have changed."""

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, type | types.FunctionType) and is_users(value):
            raise pickle.PicklingError
        if isinstance(value, type) and _is_patched(value):
            raise pickle.PicklingError
        return NotImplemented


@functools.cache
def _installation() -> bytes:
    """Return a digest of this package's source, the versions of all that it traces with, and the processor."""
    versions = [importlib.metadata.version(name) for name in _BENEATH]
    digest = hashlib.sha256(repr((sys.version, versions, identity())).encode())
    for path in sorted([*_PACKAGE.rglob("*.py"), *_PACKAGE.rglob("*.ll")]):
        digest.update(path.read_bytes())
    return digest.digest()


def _written(key: object) -> bytes | None:
    written = io.BytesIO()
    writer = _KeyWriter(written)
    writer.fast = True  # Equal keys are then written alike, whichever objects they share.
    try:
        writer.dump(key)
    except (pickle.PicklingError, AttributeError, TypeError, ValueError):
        return None
    return written.getvalue()


def is_portable(value: object) -> bool:
    """Tell whether a value would mean the same in another process: it pickles, and holds no code of a user's."""
    return _written(value) is not None


def _path_for(key: object) -> Path | None:
    folder = os.environ.get("SACJAX_CACHE")
    written = _written((key, repr(sorted(jax.config.values.items())))) if folder else None
    if not folder or written is None:
        return None
    return Path(folder, hashlib.sha256(_installation() + written).hexdigest() + ".code")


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
