"""Let a branch write its result over the value that it replaces, where nothing reads that value afterwards.

A loop then pays nothing for the values that only a seldom taken branch changes.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from .graph import Graph
from .nodes import ALIASES, Node, Scalar
from .program import Copy, Guarded, Home, Scope, Statement, Store


class BranchResult(NamedTuple):
    """One entry of a branch's result, which starts as the `default` and is overwritten by the `stores`.

    `readers` are the nodes that read its slot, of which the last is the result. The branches end with `last`.
    """

    default: Store
    stores: list[Store]
    readers: list[Node]
    last: Guarded


def _read_by(node: Node) -> Iterator[Scalar]:
    """A product may be fused into the sum that takes it, and an alias is its argument, so those are read late too."""
    for arg in node.args:
        yield arg
        if type(arg) is Node and (arg.op in ALIASES or (arg.op == "mul" and node.op != "mul")):
            yield from _read_by(arg)


def _operands(statement: Statement) -> Iterator[Scalar]:
    if isinstance(statement, Guarded):
        for inner in statement.body.statements:
            yield from _operands(inner)
    elif isinstance(statement, Copy):
        yield from (statement.target_offset, statement.source_offset, statement.mask)
    else:
        yield statement.value


def share_slots(
    graph: Graph,
    homes: dict[Node, Home],
    body: Scope,
    choices: Sequence[BranchResult],
    owned: set[Scalar],
    kept: Iterable[Scalar],
) -> None:
    """`choices` are those in a loop's `body`, in order. Only an `owned` node's slot is taken, and no `kept` one's."""
    if not choices:
        return
    last_read: dict[Scalar, float] = {}
    for node in graph.nodes[choices[0].last.index :]:
        last_read |= dict.fromkeys(_read_by(node), node.index)
    places = {id(statement): place for place, statement in enumerate(body.statements)}
    last_place = {value: place for place, statement in enumerate(body.statements) for value in _operands(statement)}
    last_read |= dict.fromkeys(kept, len(graph))

    dropped = set()
    for choice in choices:
        old = choice.default.value
        is_spent = last_read.get(old, -1) < choice.last.index and last_place[old] <= places[id(choice.last)]
        if type(old) is Node and old in owned and is_spent:
            owned.remove(old)
            slot = homes[old].slot
            dropped.add(id(choice.default))
            for store in choice.stores:
                store.slot = slot
            homes.update({reader: homes[reader]._replace(slot=slot) for reader in choice.readers})
        owned.add(choice.readers[-1])
    body.statements = [statement for statement in body.statements if id(statement) not in dropped]
