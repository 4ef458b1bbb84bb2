"""Drop traced and compiled code once the users' code behind it has changed."""

import dataclasses
import weakref
from collections.abc import Callable, Hashable, Iterator

from ..usercode.fingerprint import fingerprint, is_users
from .caches import forget

_last_seen: weakref.WeakKeyDictionary[Callable[..., object], tuple[Hashable, ...]] = weakref.WeakKeyDictionary()


def users_code(node: object) -> Iterator[Callable[..., object]]:
    """Yield each class of a user's within a loop, and each function of a user's that it holds."""
    children: object = node
    if dataclasses.is_dataclass(node) and not isinstance(node, type):
        if is_users(type(node)):
            yield type(node)
        children = [getattr(node, field.name) for field in dataclasses.fields(node)]
    elif callable(node) and is_users(getattr(node, "func", node)):
        yield node
    if isinstance(children, dict | list | tuple):
        for child in children.values() if isinstance(children, dict) else children:
            yield from users_code(child)


def refresh(*nodes: object) -> None:
    """Make sure that nothing is served that was traced from an earlier form of the code within these."""
    for definition in users_code(nodes):
        now = fingerprint(definition)
        try:
            if _last_seen.setdefault(definition, now) != now:
                _last_seen[definition] = now
                forget()
        except TypeError:  # It cannot be remembered, so it is traced anew each time.
            forget()
