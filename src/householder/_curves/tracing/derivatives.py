"""Adds a model's derivatives to its graph, by one reverse sweep.

The *adjoint* of a node is the derivative of the model's value with respect to it. It is kept as a
sum of terms, each the product of a number, a uniform node and a node that varies by row. So uniform
factors cost nothing for each row until the end.

Each product is a `chain`, which gives 0 in place of NaN. A zero factor therefore silences an
infinite or undefined one, such as that of the branch of `where` that is not taken. Sums do
likewise, so that infinities cancel, as they must in the slope of sqrt((x + a)² - a²) at x = 0.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

from .graph import ACTIVE, BY_ROW, Graph

ONE = -1  # in place of a node, for a factor that is absent
Term: TypeAlias = tuple[float, int, int]
# A partial derivative is a number, the nodes that divide it, and then those that multiply it.
Partial: TypeAlias = tuple[float, tuple[int, ...], tuple[int, ...]]
# It takes the graph, which operand is meant, the node itself, and all its operands.
Rule: TypeAlias = Callable[..., Partial]

_SAME: Partial = (1.0, (), ())
_OPPOSITE: Partial = (-1.0, (), ())


def _times(*factors: int) -> Partial:
    return 1.0, (), factors


def _over(*divisors: int) -> Partial:
    return 1.0, divisors, ()


def _one_plus(g: Graph, a: int) -> int:
    return g.apply("add", g.constant(1), a)


def _one_minus_square(g: Graph, a: int) -> int:
    """As (1 - a)(1 + a), which does not cancel."""
    return g.apply("multiply", g.apply("subtract", g.constant(1), a), _one_plus(g, a))


def _log(g: Graph, a: int) -> int:
    kind, _, detail = g.nodes[a]
    if kind == "column":
        return g.leaf("log_column", detail, BY_ROW)
    return g.apply("log", a)


def _power(g: Graph, which: int, y: int, a: int, b: int) -> Partial:
    return _times(y, _log(g, a)) if which else _times(b, g.apply("power_slope", a, b, y))


def _absolute(g: Graph, which: int, y: int, a: int) -> Partial:
    """The slope is +1 at either zero, so that a search can leave it. Adding 0 turns -0 into 0."""
    return _times(g.apply("flip_sign", g.constant(1), g.apply("add", a, g.constant(0))))


def _extreme(g: Graph, which: int, y: int, a: int, b: int) -> Partial:
    """The derivative of a minimum or maximum. A tie goes to its first active operand."""
    if which and g.traits[a] & ACTIVE:
        return _times(g.apply("not_equal", y, a))
    return _times(g.apply("equal", y, b if which else a))


def _where(g: Graph, which: int, y: int, condition: int, a: int, b: int) -> Partial:
    return _times(condition if which == 1 else g.apply("equal", condition, g.constant(0)))


def _hypot(g: Graph, which: int, y: int, a: int, b: int) -> Partial:
    """At (0, 0) each slope is +1, like that of abs."""
    at_tip = g.apply("equal", y, g.constant(0))
    side = g.apply("add", b if which else a, at_tip)
    return _times(g.apply("divide", side, g.apply("add", y, at_tip)))


def _arctan2(g: Graph, which: int, y: int, a: int, b: int) -> Partial:
    radius = g.apply("hypot", a, b)
    return -1.0 if which else 1.0, (radius,), (g.apply("divide", a if which else b, radius),)


def _arccosh(g: Graph, which: int, y: int, a: int) -> Partial:
    below = g.apply("subtract", a, g.constant(1))
    return _over(g.apply("sqrt", below), g.apply("sqrt", _one_plus(g, a)))


def _tanh(g: Graph, which: int, y: int, a: int) -> Partial:
    """The square of sech, since 1 - y² would lose the tails."""
    sech = g.apply("divide", g.constant(1), g.apply("cosh", a))
    return _times(sech, sech)


def _logaddexp(g: Graph, which: int, y: int, a: int, b: int) -> Partial:
    lead = g.apply("subtract", a, b) if which else g.apply("subtract", b, a)
    return _over(_one_plus(g, g.apply("exp", lead)))


def _fmod(g: Graph, which: int, y: int, a: int, b: int) -> Partial:
    if not which:
        return _SAME
    return -1.0, (), (g.apply("rint", g.apply("divide", g.apply("subtract", a, y), b)),)


def _bell(g: Graph, a: int) -> int:
    return g.apply("exp", g.apply("negative", g.apply("multiply", a, a)))


RULES: dict[str, Rule] = {
    "add": lambda g, which, y, a, b: _SAME,
    "subtract": lambda g, which, y, a, b: _OPPOSITE if which else _SAME,
    "negative": lambda g, which, y, a: _OPPOSITE,
    "multiply": lambda g, which, y, a, b: (1.0, (), (a if which else b,)),
    # -(a / b) / b cannot overflow as b² might.
    "divide": lambda g, which, y, a, b: (-1.0, (b,), (y,)) if which else (1.0, (b,), ()),
    "absolute": _absolute,
    "flip_sign": lambda g, which, y, a, b: _times(g.apply("flip_sign", g.constant(1), b)),
    "minimum": _extreme,
    "maximum": _extreme,
    "where": _where,
    "sqrt": lambda g, which, y, a: (0.5, (y,), ()),
    "cbrt": lambda g, which, y, a: (1 / 3, (y, y), ()),
    "power": _power,
    "exp": lambda g, which, y, a: (1.0, (), (y,)),
    "expm1": lambda g, which, y, a: _times(g.apply("exp", a)),
    "log": lambda g, which, y, a: _over(a),
    "log2": lambda g, which, y, a: (1 / math.log(2), (a,), ()),
    "log10": lambda g, which, y, a: (1 / math.log(10), (a,), ()),
    "log1p": lambda g, which, y, a: _over(_one_plus(g, a)),
    "logaddexp": _logaddexp,
    "sin": lambda g, which, y, a: _times(g.apply("cos", a)),
    "cos": lambda g, which, y, a: (-1.0, (), (g.apply("sin", a),)),
    "tan": lambda g, which, y, a: _times(_one_plus(g, g.apply("multiply", y, y))),
    "sinc": lambda g, which, y, a: _times(g.apply("sinc_slope", a, y)),
    "arcsin": lambda g, which, y, a: _over(g.apply("sqrt", _one_minus_square(g, a))),
    "arccos": lambda g, which, y, a: (-1.0, (g.apply("sqrt", _one_minus_square(g, a)),), ()),
    "arctan": lambda g, which, y, a: _over(_one_plus(g, g.apply("multiply", a, a))),
    "arctan2": _arctan2,
    "hypot": _hypot,
    "sinh": lambda g, which, y, a: _times(g.apply("cosh", a)),
    "cosh": lambda g, which, y, a: _times(g.apply("sinh", a)),
    "tanh": _tanh,
    "arcsinh": lambda g, which, y, a: _over(g.apply("hypot", a, g.constant(1))),
    "arccosh": _arccosh,
    "arctanh": lambda g, which, y, a: _over(_one_minus_square(g, a)),
    "erf": lambda g, which, y, a: (2 / math.sqrt(math.pi), (), (_bell(g, a),)),
    "erfc": lambda g, which, y, a: (-2 / math.sqrt(math.pi), (), (_bell(g, a),)),
    "fmod": _fmod,
}


def _product(g: Graph, a: int, b: int) -> int:
    return b if a == ONE else a if b == ONE else g.apply("chain", a, b)


def _quotient(g: Graph, a: int, b: int) -> int:
    return g.apply("chain_divide", g.constant(1) if a == ONE else a, b)


def _scaled(g: Graph, term: Term, partial: Partial) -> Term:
    """The product of a term and a partial derivative."""
    number, uniform, by_row = term
    coefficient, divisors, factors = partial
    for node in divisors:
        if g.traits[node] & BY_ROW:
            by_row = _quotient(g, by_row, node)
        else:
            uniform = _quotient(g, uniform, node)
    for node in factors:
        if g.traits[node] & BY_ROW:
            by_row = _product(g, by_row, node)
        elif (value := g.value_of(node)) is not None and 1e-100 < abs(number * value) < 1e100:
            number *= value
        else:
            uniform = _product(g, uniform, node)
    return number * coefficient, uniform, by_row


def _node_of(g: Graph, term: Term) -> int:
    number, uniform, by_row = term
    if number != 1 or uniform == by_row == ONE:
        uniform = _product(g, g.constant(number), uniform)
    return _product(g, uniform, by_row)


def _plus(g: Graph, first: Term, second: Term) -> int:
    number, uniform, by_row = second
    scale = _node_of(g, (number, uniform, ONE))
    return g.apply("chain_add", scale, _node_of(g, (1.0, ONE, by_row)), _node_of(g, first))


def _sum(g: Graph, first: Term, second: Term) -> Term:
    """The sum of two terms, with any factor that they share still set apart."""
    (number, uniform, by_row), (other_number, other_uniform, other_by_row) = first, second
    if by_row == other_by_row:
        if uniform == other_uniform:
            return number + other_number, uniform, by_row
        return 1.0, _plus(g, (number, uniform, ONE), (other_number, other_uniform, ONE)), by_row
    if uniform == other_uniform and abs(number) == abs(other_number):
        sign = 1.0 if number == other_number else -1.0
        return number, uniform, _plus(g, (1.0, ONE, by_row), (sign, ONE, other_by_row))
    return 1.0, ONE, _plus(g, first, second)


def differentiate(g: Graph, value: int, n: int) -> list[int]:
    """Add the derivatives of that node with respect to the parameters, and return their nodes."""
    nodes, traits = g.nodes, g.traits
    adjoints: dict[int, Term] = {value: (1.0, ONE, ONE)} if traits[value] & ACTIVE else {}
    partials: list[tuple[int, Partial]]
    for index in range(value, n - 1, -1):
        if (adjoint := adjoints.get(index)) is None:
            continue
        operation, operands, _ = nodes[index]
        if operation == "multiply" and operands[0] == operands[1]:
            partials = [(operands[0], (2.0, (), operands[:1]))]
        else:
            rule, partials = RULES[operation], []
            for which, operand in enumerate(operands):
                if traits[operand] & ACTIVE:
                    partials.append((operand, rule(g, which, index, *operands)))
        for operand, partial in partials:
            term = adjoint if partial is _SAME else _scaled(g, adjoint, partial)
            adjoints[operand] = _sum(g, adjoints[operand], term) if operand in adjoints else term
    return [_node_of(g, adjoints[j]) if j in adjoints else g.constant(0) for j in range(n)]
