"""Say where in a user's code an equation of a jaxpr was written."""

import os
from collections.abc import Collection
from typing import NamedTuple

import equinox
import jax
from jax.extend import core

_LIBRARIES = tuple(os.path.dirname(module.__file__ or "") + os.sep for module in (jax, equinox))
_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class Origin(NamedTuple):
    """The name of the function that was called, and the file and line of the call if they are a user's."""

    name: str
    place: str | None

    def __str__(self) -> str:
        return f"`{self.name}`" if self.place is None else f"`{self.name}` at {self.place}"


def origin_of(equation: core.JaxprEqn, helpers: Collection[str] = ()) -> Origin:
    """`helpers` are files of this package that users call, and whose work therefore counts as their caller's."""
    name = equation.primitive.name
    if name in ("jit", "pjit"):
        name = equation.params["name"].lstrip("_")
    traceback = equation.source_info.traceback
    for frame in traceback.frames if traceback is not None else ():
        if frame.file_name.startswith(_LIBRARIES) or frame.file_name in helpers:
            continue
        if frame.file_name.startswith(_PACKAGE):
            break
        return Origin(name, f"{os.path.basename(frame.file_name)}:{frame.line_num}")
    return Origin(name, None)


def is_library_call(equation: core.JaxprEqn) -> bool:
    """Tell whether the equation calls one of JAX's own functions, whose inside means nothing to a user."""
    if equation.primitive.name not in ("jit", "pjit"):
        return False
    source = equation.params["jaxpr"].jaxpr.debug_info.func_src_info or ""
    return any(library in source for library in _LIBRARIES)
