"""The arithmetic of a model as a list of nodes, each of which refers only to earlier ones.

A node is known by its index. Its operation is a name from _kernels/tape/codes.pxd in lower case,
or one of these leaves, which have a detail in place of operands:

parameter  the parameter of that index; these are the first n nodes
constant   a number, as `float.hex` writes it, which tells -0 from 0 and equals itself for NaN
predictor  the predictor of that index, which differs between systems
column     m numbers that all systems share, by their index in the recording
log_column the logarithms of such a column
"""

from typing import Any, TypeAlias

Node: TypeAlias = tuple[str, tuple[int, ...], Any]  # the operation, its operands, and a detail

# The traits of a node. It has those of its operands.
BY_ROW = 1  # it varies along the rows; the others are *uniform*
ACTIVE = 2  # it has a derivative with respect to some parameter

# Their results are constant between jumps, so they pass no derivative on.
STEPWISE = frozenset({"less", "less_equal", "equal", "not_equal", "sign", "floor", "rint"})


class Graph:
    """Nodes with their traits. Asking for an equal node again returns the first."""

    __slots__ = ("indices", "nodes", "traits")

    def __init__(self, nodes: list[Node], traits: list[int]) -> None:
        self.nodes, self.traits = nodes, traits
        self.indices = {node: index for index, node in enumerate(nodes)}

    def apply(self, operation: str, *operands: int) -> int:
        """The node for that operation on those nodes."""
        node, nodes = (operation, operands, None), self.nodes
        index = self.indices.setdefault(node, len(nodes))
        if index == len(nodes):
            all_traits, traits = self.traits, 0
            for operand in operands:
                traits |= all_traits[operand]
            nodes.append(node)
            all_traits.append(traits & BY_ROW if operation in STEPWISE else traits)
        return index

    def leaf(self, kind: str, detail: Any, traits: int) -> int:
        node = (kind, (), detail)
        index = self.indices.setdefault(node, len(self.nodes))
        if index == len(self.nodes):
            self.nodes.append(node)
            self.traits.append(traits)
        return index

    def constant(self, value: float) -> int:
        return self.leaf("constant", float(value).hex(), 0)

    def value_of(self, index: int) -> float | None:
        """The number that a node stands for, or None if it is no constant."""
        kind, _, detail = self.nodes[index]
        return float.fromhex(detail) if kind == "constant" else None


def graph_of_parameters(n: int) -> Graph:
    return Graph([("parameter", (), j) for j in range(n)], [ACTIVE] * n)
