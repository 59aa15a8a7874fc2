"""Turns the graph of a model into instructions on slots, as _kernels/tape/request.pxd has them."""

import functools
from array import array
from typing import Any, NamedTuple

from ..._kernels.tape.codes import Code
from .derivatives import differentiate
from .graph import BY_ROW, Graph, Node

_CODES = {code.name.lower(): int(code) for code in Code}
_LAST_CHEAP, _LAST_VECTOR = _CODES["sqrt"], _CODES["hypot"]
_CHEAP_CYCLES, _VECTOR_CYCLES, _LIBRARY_CYCLES = 2, 25, 200  # roughly, for one row of one tile
# These have no jump, edge of their domain or period that could turn the last bit of an operand
# into a visible change. What reaches the value through them alone may round otherwise than NumPy.
_FORGIVING = frozenset(
    {"add", "subtract", "multiply", "divide", "negative", "absolute", "minimum", "maximum"}
    | {"exp", "expm1", "logaddexp", "tanh", "cosh", "arctan", "erf", "erfc", "hypot"}
)
_REMEMBERED_NODES = 500  # larger graphs are not worth their memory


class Program(NamedTuple):
    """What the kernels need of a model but its inputs' numbers. The bytes are C arrays."""

    instructions: bytes
    uniform_end: int
    values_end: int
    results: bytes
    constants: bytes
    inputs: tuple[tuple[int, str, Any], ...]  # each one's slot, and the kind and detail of its leaf
    uniform_slots: int
    row_slots: int
    row_cycles: float


def _exact_nodes(g: Graph, value: int) -> set[int]:
    """The nodes on which the value depends through an operation that is not forgiving."""
    exact: set[int] = set()
    for index in range(value, -1, -1):
        operation, operands, _ = g.nodes[index]
        if operation not in _FORGIVING or index in exact:
            exact.update(operands[:1] if operation == "where" and index not in exact else operands)
    return exact


def _hoist_from_rows(g: Graph, value: int, exact: set[int]) -> None:
    """Move negations and divisions into uniform factors. A reciprocal costs one more rounding."""
    nodes, traits = g.nodes, g.traits
    for index in range(value + 1):
        operation, operands, _ = nodes[index]
        if operation != "multiply" and operation != "divide":
            continue
        a, b = operands
        if operation == "multiply" and traits[b] & BY_ROW:
            a, b = b, a
        if traits[a] & BY_ROW and not traits[b] & BY_ROW:
            if nodes[a][0] == "negative":
                a, b = nodes[a][1][0], g.apply("negative", b)
            if operation == "divide" and index not in exact:
                operation, b = "multiply", g.apply("divide", g.constant(1), b)
            nodes[index] = (operation, (a, b), None)


def _count_uses(nodes: list[Node], roots: list[int], uses: list[int]) -> list[int]:
    """Count the uses by these roots and by all that they need, and list the nodes newly used."""
    found, pending = [], list(roots)
    for index in pending:
        uses[index] += 1
        if uses[index] == 1:
            found.append(index)
            pending += nodes[index][1]
    found.sort()
    return found


def _fuse(g: Graph, order: list[int], uses: list[int], exact: set[int]) -> None:
    """Fold each product whose only use is a sum into that sum, which leaves it with no use."""
    nodes, traits = g.nodes, g.traits
    for index in order:
        operation, operands, _ = nodes[index]
        if operation == "add" and index not in exact:
            for product, other in (operands[::-1], operands):
                kind, factors, _ = nodes[product]
                if kind == "multiply" and uses[product] == 1 and traits[product] & BY_ROW:
                    nodes[index], uses[product] = ("multiply_add", (*factors, other), None), 0
                    break


def _assemble(g: Graph, parts: list[list[int]], results: list[int], uses: list[int]) -> Program:
    """Give each used node a slot, and write the instructions for the value and the derivatives."""
    nodes, traits, n = g.nodes, g.traits, len(results) - 1
    slots = {j: ~j for j in range(n)}
    constants, leaves = array("d"), []
    uniform: list[int] = []
    by_row: list[list[int]] = [[], []]
    for part, rows in zip(parts, by_row, strict=True):
        for index in part:
            operation, operands, detail = nodes[index]
            if operation == "constant":
                slots[index] = ~len(slots)
                constants.append(float.fromhex(detail))
            elif operands and uses[index]:
                (rows if traits[index] & BY_ROW else uniform).append(index)
            elif not operands and index >= n:
                leaves.append(index)

    uniform_slots, row_slots, inputs = len(slots), 0, []
    for index in leaves:
        if traits[index] & BY_ROW:
            slots[index], row_slots = row_slots, row_slots + 1
        else:
            slots[index], uniform_slots = ~uniform_slots, uniform_slots + 1
        uses[index] += 1  # an input stays in its slot from one run to the next
        inputs.append((slots[index], nodes[index][0], nodes[index][2]))

    words: list[int] = []
    free: list[int] = []
    cycles = 0
    for index in (*sorted(uniform), *by_row[0], *by_row[1]):
        operation, operands, _ = nodes[index]
        code = _CODES[operation]
        if traits[index] & BY_ROW:
            for operand in operands:
                uses[operand] -= 1
                if not uses[operand] and slots[operand] >= 0:
                    free.append(slots[operand])
            if free:
                slot = free.pop()
            else:
                slot, row_slots = row_slots, row_slots + 1
            costly = _VECTOR_CYCLES if code <= _LAST_VECTOR else _LIBRARY_CYCLES
            cycles += _CHEAP_CYCLES if code <= _LAST_CHEAP else costly
        else:
            slot, uniform_slots = ~uniform_slots, uniform_slots + 1
        slots[index] = slot
        second = operands[len(operands) > 1]
        words += (code, slot, slots[operands[0]], slots[second], slots[operands[-1]])
    return Program(
        array("i", words).tobytes(),
        len(uniform),
        len(uniform) + len(by_row[0]),
        array("i", [slots[index] for index in results]).tobytes(),
        constants.tobytes(),
        tuple(inputs),
        uniform_slots,
        row_slots,
        cycles + n + 1,
    )


def _compile(nodes: tuple[Node, ...], traits: tuple[int, ...], value: int, n: int) -> Program:
    g = Graph(list(nodes), list(traits))
    derivatives = differentiate(g, value, n)
    exact = _exact_nodes(g, value)
    _hoist_from_rows(g, value, exact)
    uses = [0] * len(g.nodes)  # a result's use is never given up, so it keeps its slot
    parts = [_count_uses(g.nodes, [value], uses), _count_uses(g.nodes, derivatives, uses)]
    _fuse(g, parts[0], uses, exact)
    return _assemble(g, parts, [*derivatives, value], uses)


# A program depends on the graph alone, so a loop of fits differentiates its model only once.
_remembered = functools.lru_cache(maxsize=32)(_compile)


def program_of(g: Graph, value: int, n: int) -> Program:
    """The program for that node, and for its derivatives with respect to the n parameters."""
    compiler = _remembered if len(g.nodes) <= _REMEMBERED_NODES else _compile
    return compiler(tuple(g.nodes), tuple(g.traits), value, n)
