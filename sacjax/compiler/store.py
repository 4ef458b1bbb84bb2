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
import weakref
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import jax

from ..files.text import write_atomically
from ..usercode.fingerprint import is_users, is_users_module, lasting_fingerprint
from .processor import identity

T = TypeVar("T")
MAX_KEPT = 400
_PACKAGE = Path(__file__).parents[1]
# These modules write methods for the classes that they make.
_WRITE_METHODS = ("collections", "dataclasses", "reprlib", "namedtuple_")
_BENEATH = ("jax", "jaxlib", "equinox", "diffrax", "llvmlite", "numpy", "scipy")
_UNPICKLABLE = (pickle.PicklingError, AttributeError, TypeError, ValueError)
# For each class or function of a user's, the digests of the loops that it was traced in.
_traces: weakref.WeakKeyDictionary[Any, set[bytes]] = weakref.WeakKeyDictionary()


def _is_patched(kind: type) -> bool:
    """Tell whether one of this package's classes has been given a method by a user."""
    own = (base for base in kind.__mro__ if base.__module__.startswith(_PACKAGE.name))
    methods = (getattr(member, "method", member) for base in own for member in vars(base).values())
    # Equinox wraps each method, and a function's globals tell where it is from even if it took another's name.
    modules = (each.__globals__.get("__name__", "builtins") for each in methods if isinstance(each, types.FunctionType))
    return any(is_users_module(name) and not name.startswith(_WRITE_METHODS) for name in modules)


def vouch_for(definitions: Iterable[object], trace: bytes) -> None:
    """Let programs be stored that hold these classes and functions of a user's. A loop of them gave this `trace`.

    A fingerprint does not see what code reads from a file or an installed package, but that shows in the trace.
    """
    for definition in definitions:
        with contextlib.suppress(TypeError):  # It cannot be remembered.
            _traces.setdefault(definition, set()).add(trace)


class _KeyWriter(pickle.Pickler):
    """Classes and functions are written by name. A user's may have changed, so it is refused unless `vouched` for."""

    def __init__(self, file: io.BytesIO, vouched: Mapping[object, set[bytes]]) -> None:
        super().__init__(file)
        self.fast = True  # Equal keys are then written alike, whichever objects they share.
        self._vouched = vouched

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, type) and _is_patched(value):
            raise pickle.PicklingError
        if not (isinstance(value, type | types.FunctionType) and is_users(value)):
            return NotImplemented
        if value not in self._vouched:
            raise pickle.PicklingError
        return tuple, (
            [value.__module__, value.__qualname__, lasting_fingerprint(value), sorted(self._vouched[value])],
        )


@functools.cache
def _installation() -> bytes:
    """Return a digest of this package's source, the versions of all that it traces with, and the processor."""
    versions = [importlib.metadata.version(name) for name in _BENEATH]
    digest = hashlib.sha256(repr((sys.version, versions, identity())).encode())
    for path in sorted([*_PACKAGE.rglob("*.py"), *_PACKAGE.rglob("*.ll")]):
        digest.update(path.read_bytes())
    return digest.digest()


def _written(key: object, vouched: Mapping[object, set[bytes]]) -> bytes | None:
    written = io.BytesIO()
    try:
        _KeyWriter(written, vouched).dump(key)
    except _UNPICKLABLE:
        return None
    return written.getvalue()


def is_portable(value: object) -> bool:
    """Tell whether a value would mean the same in another process: it pickles, and holds no code of a user's."""
    return _written(value, {}) is not None


def is_storing() -> bool:
    return bool(os.environ.get("SACJAX_CACHE"))


def _path_for(key: object, users_too: bool) -> Path | None:
    if not is_storing():
        return None
    settings = repr(sorted(jax.config.values.items()))
    written = _written((key, settings), _traces if users_too else {})
    if written is None:
        return None
    return Path(os.environ["SACJAX_CACHE"], hashlib.sha256(_installation() + written).hexdigest() + ".code")


def _write(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, hashlib.sha256(data).digest() + data)
    for old in sorted(path.parent.glob("*.code"), key=os.path.getmtime)[:-MAX_KEPT]:
        old.unlink()


def stored(key: object, make: Callable[[], T], *, users_too: bool = False) -> T:
    """Return `make()`, or what it returned before for this key, which must say all that the result depends on.

    A result of `None` is not kept, and neither is one whose key holds a user's code, unless that is asked for
    and the code was vouched for. A damaged file is made anew.
    """
    path = _path_for(key, users_too)
    if path is None:
        return make()
    with contextlib.suppress(OSError, ImportError, AttributeError):  # It may name a class that is gone.
        kept = path.read_bytes()
        if kept[:32] == hashlib.sha256(kept[32:]).digest():
            path.touch()
            return pickle.loads(kept[32:])
    made = make()
    if made is not None:
        with contextlib.suppress(OSError, *_UNPICKLABLE):
            _write(path, pickle.dumps(made))
    return made
