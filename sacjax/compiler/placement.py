"""Decide in which scope, and in which order, a program's nodes are computed.

Each goes to the outermost scope that has its arguments, which hoists invariants out of loops.
"""

from collections import defaultdict
from typing import NamedTuple

from .nodes import Node, Scalar, unaliased
from .program import Copy, Guarded, Program, Scope, Statement

# A sum or difference with a product in it is one instruction. By the operation and the product's side, its name here.
_FUSED = {("add", 0): "a*b+c", ("add", 1): "a*b+c", ("sub", 0): "a*b-c", ("sub", 1): "c-a*b"}


class Item(NamedTuple):
    """A node to compute by `op`, or a statement to execute, with the values that it reads."""

    subject: Node | Statement
    op: str | None
    operands: list[Scalar]


def _node_item(node: Node) -> Item:
    """A product that is added is always fused, so that rounding does not depend on the rest of the program."""
    args = [unaliased(arg) for arg in node.args]
    if node.op in ("add", "sub") and args[0] is not args[1]:
        for side in (1, 0):
            product = args[side]
            if type(product) is Node and product.op == "mul":
                return Item(node, _FUSED[node.op, side], [*map(unaliased, product.args), args[1 - side]])
    return Item(node, node.op, args)


def _statement_item(statement: Statement) -> Item:
    if isinstance(statement, Copy):
        operands = [statement.target_offset, statement.source_offset, statement.mask]
    elif isinstance(statement, Guarded):
        operands = []
    else:
        operands = [statement.value]
    return Item(statement, None, [unaliased(operand) for operand in operands])


def place(program: Program) -> dict[Scope, list[Item]]:
    """List each scope's statements, and the nodes that are computed there, in order."""
    items: dict[Scope, list[Item]] = defaultdict(list)
    wanted: list[Scalar] = []
    unvisited = [program.root]
    while unvisited:
        scope = unvisited.pop()
        for statement in scope.statements:
            item = _statement_item(statement)
            items[scope].append(item)
            wanted += item.operands
            if isinstance(statement, Guarded):
                unvisited.append(statement.body)

    needed: dict[Node, Item] = {}
    while wanted:
        node = wanted.pop()
        if type(node) is Node and node not in needed and node.op != "input":
            needed[node] = _node_item(node)
            wanted += needed[node].operands

    scope_of = {node: home.scope for node, home in program.homes.items()}
    for node in sorted(needed, key=lambda node: node.index):
        scope = program.root
        for operand in needed[node].operands:
            if type(operand) is Node and scope_of[operand].depth > scope.depth:
                scope = scope_of[operand]
        scope_of[node] = scope
        items[scope].append(needed[node])

    for listed in items.values():
        # A statement runs just before the node that has its index.
        listed.sort(key=lambda item: (item.subject.index, item.op is not None))
    return items
