"""Say where an equation of a jaxpr was written, and whether its author has declared that it needs no care."""

import os
from types import CodeType, FunctionType
from typing import NamedTuple, TypeVar

import equinox
import jax
from jax.extend import core

__all__ = ["handles_switches"]

Definition = TypeVar("Definition")

_LIBRARIES = tuple(os.path.dirname(module.__file__ or "") + os.sep for module in (jax, equinox))
_PACKAGE = os.path.dirname(os.path.dirname(__file__))
# The equations in these folders are no part's: they are the engine's own, and the helpers that parts share.
_ENGINE = tuple(os.path.join(_PACKAGE, folder, "") for folder in ("compiler", "integrate", "loop"))
_HELPERS = os.path.join(_PACKAGE, "parts", "")
# A declaration is kept among the constants of the code itself, so it goes wherever that is copied or sent.
_DECLARED = b"handles its switches"


def _declared(code: CodeType) -> CodeType:
    constants = [_declared(each) if isinstance(each, CodeType) else each for each in code.co_consts]
    return code.replace(co_consts=(*constants, _DECLARED))


def _declare(member: object) -> None:
    """Mark a function, however it is wrapped."""
    if isinstance(member, FunctionType):
        member.__code__ = _declared(member.__code__)
    for name in ("__wrapped__", "__func__", "fget", "method"):
        if isinstance(inner := getattr(member, name, None), FunctionType):
            _declare(inner)


def handles_switches(definition: Definition) -> Definition:
    """Declare that the comparisons and corners in a class or a function need no help from sacjax.

    Use it if the equations have no narrow feature and stay continuous, or jump only at their `breakpoints`, at events
    or at samples. sacjax then locates none of those comparisons, reports none, and leaves out its checks for
    unannounced jumps and narrow features. It covers only the code that is written there: not a subclass's methods,
    and not the functions or the parts that it calls.

    Examples:
        >>> @sacjax.handles_switches
        ... class Bumper(sacjax.AbstractLoad):
        ...     def __call__(self, t, body):
        ...         position = body.measured["output"]
        ...         return -50.0 * position * (position > 0)
        >>> Bumper()
        Bumper()
    """
    for member in vars(definition).values() if isinstance(definition, type) else [definition]:
        _declare(member)
    return definition


class Origin(NamedTuple):
    """The name of the function that was called, and the file and line of the call if a part made it."""

    name: str
    place: str | None
    is_declared: bool = False

    def __str__(self) -> str:
        return f"`{self.name}`" if self.place is None else f"`{self.name}` at {self.place}"

    @property
    def needs_care(self) -> bool:
        return self.place is not None and not self.is_declared


def origin_of(equation: core.JaxprEqn, *, through_helpers: bool = False) -> Origin:
    """With `through_helpers`, the work of a helper such as `short_mrp` counts as its caller's."""
    name = equation.primitive.name
    if name in ("jit", "pjit"):
        name = equation.params["name"].lstrip("_")
    traceback = equation.source_info.traceback
    if traceback is None:
        return Origin(name, None)
    for code, instruction in zip(*traceback.raw_frames(), strict=True):
        file = code.co_filename
        if file.startswith(_LIBRARIES):
            continue
        is_declared = _DECLARED in code.co_consts
        if file.startswith(_HELPERS) and through_helpers and not is_declared:
            continue
        if file.startswith((*_ENGINE, _HELPERS)):
            break
        line = traceback.code_addr2line(code, instruction)
        return Origin(name, f"{os.path.basename(file)}:{line}", is_declared)
    return Origin(name, None)


def is_library_call(equation: core.JaxprEqn) -> bool:
    """Tell whether the equation calls one of JAX's own functions, whose inside means nothing to a user."""
    if equation.primitive.name not in ("jit", "pjit"):
        return False
    source = equation.params["jaxpr"].jaxpr.debug_info.func_src_info or ""
    return any(library in source for library in _LIBRARIES)
