"""Skip long work whose result a `select` throws away in every lane.

The graph has no branches: it computes both sides of a choice. So a metric outside its window, or a filter between its
readings, would cost as much as one at work. What is skipped is never chosen, so no result changes by a bit.
"""

from collections import Counter
from typing import NamedTuple

from .nodes import Node
from .operations import OPERATIONS
from .placement import Item, place
from .program import Guarded, Program, Scope, Store

# A branch costs about as much as this many operations, for the values that must pass it through memory.
LEAST_COST = 120
# A function of the C library takes about this many.
CALL_COST = 30
# A node is known by its outermost few conditions, so that a long chain of choices takes no quadratic time.
MOST_CONDITIONS = 4


class _Condition(NamedTuple):
    flag: Node
    value: bool


_Conditions = dict[Node, frozenset[_Condition]]
_ALWAYS: frozenset[_Condition] = frozenset()


def _cost(item: Item) -> int:
    if item.op == "pin":
        return 0
    return CALL_COST if item.op in OPERATIONS and OPERATIONS[item.op].is_call else 1


def _needed_if(items: list[Item], read_elsewhere: set[Node]) -> _Conditions:
    """Return for each node the conditions that all hold wherever its value matters."""
    needed = dict.fromkeys(read_elsewhere, _ALWAYS)
    for subject, op, operands in reversed(items):
        # What was skipped may hold anything, and that must never become an index.
        own = needed[subject] if type(subject) is Node and op not in ("table", "pick") else _ALWAYS
        flag = operands[0] if op == "select" and len(own) < MOST_CONDITIONS else None
        for position, operand in enumerate(operands):
            if type(operand) is not Node:
                continue
            conditions = own | {_Condition(flag, position == 1)} if position and type(flag) is Node else own
            needed[operand] = needed[operand] & conditions if operand in needed else conditions
    return needed


def _costliest(items: list[Item], needed: _Conditions, settled: frozenset[_Condition]) -> dict[Node, _Condition]:
    """Choose for each node the condition on which most work depends, if that is worth a branch."""
    nodes = {item.subject: _cost(item) for item in items if type(item.subject) is Node and needed[item.subject]}
    costs: Counter[_Condition] = Counter()
    for node, cost in nodes.items():
        for condition in needed[node]:
            costs[condition] += cost
    worth = {condition for condition, cost in costs.items() if cost >= LEAST_COST} - settled

    def rank(condition: _Condition) -> tuple[int, int, bool]:
        return costs[condition], condition.flag.index, condition.value

    return {node: max(needed[node] & worth, key=rank) for node in nodes if needed[node] & worth}


class LazyBranches:
    """`items` are a program's, by scope, with new branches among them. Their masks add to its `frame_size`."""

    def __init__(self, program: Program) -> None:
        placed = place(program)
        self.items = dict(placed)
        self.frame_size = program.slots
        self._unknown: set[object] = set()  # The nodes of one scope that have no place in its new order yet.
        scope_of = {item.subject: scope for scope, items in placed.items() for item in items if item.op is not None}
        read_elsewhere: dict[Scope, set[Node]] = {scope: set() for scope in placed}
        for scope, items in placed.items():
            for operand in (operand for item in items for operand in item.operands):
                if type(operand) is Node and scope_of.get(operand, scope) is not scope:
                    read_elsewhere[scope_of[operand]].add(operand)
        for scope, items in placed.items():
            if scope.depth:  # The rest runs only once.
                self._unknown = {item.subject for item in items if type(item.subject) is Node}
                entered = frozenset([_Condition(scope.mask, True)] if type(scope.mask) is Node else [])
                self.items[scope] = self._with_branches(items, _needed_if(items, read_elsewhere[scope]), entered)

    def _branch(self, condition: _Condition, items: list[Item]) -> list[Item]:
        index = condition.flag.index
        body = Scope(depth=1)
        self.items[body] = items
        slot = self.frame_size
        self.frame_size += 1
        mask = Node("select", (condition.flag, condition.value, not condition.value), index)
        return [
            Item(mask, mask.op, list(mask.args)),
            Item(Store(index, slot, mask), None, [mask]),
            Item(Guarded(index, slot, body, repeat=False), None, []),
        ]

    def _with_branches(self, items: list[Item], needed: _Conditions, settled: frozenset[_Condition]) -> list[Item]:
        """Each node that has a condition waits until something else reads it, by when its condition may be known."""
        condition_of = _costliest(items, needed, settled)
        if not condition_of:
            return items
        unknown = self._unknown
        waiting: dict[_Condition, list[Item]] = {}
        ordered: list[Item] = []

        def release(condition: _Condition) -> None:
            group = waiting.pop(condition)
            if condition.flag not in unknown and sum(map(_cost, group)) >= LEAST_COST:
                ordered.extend(self._branch(condition, self._with_branches(group, needed, settled | {condition})))
            else:
                ordered.extend(group)
            unknown.difference_update(item.subject for item in group)

        for item in items:
            if item.op is None:  # A statement may overwrite what the waiting nodes read.
                for condition in list(waiting):
                    release(condition)
                ordered.append(item)
                continue
            assert isinstance(item.subject, Node)
            own = condition_of.get(item.subject)
            for operand in item.operands:
                if type(operand) is Node and operand in unknown and condition_of[operand] != own:
                    release(condition_of[operand])
            if own is None:
                ordered.append(item)
                unknown.remove(item.subject)
            else:
                waiting.setdefault(own, []).append(item)
        for condition in list(waiting):
            release(condition)
        return ordered
