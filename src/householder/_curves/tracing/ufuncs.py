"""NumPy's ufuncs, and three of SciPy's, as nodes of a graph."""

import math
import sys
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from .graph import Graph

Builder: TypeAlias = Callable[..., int]  # it takes the graph, and a node for each operand

_LARGEST_PRODUCT = 8  # a higher power would gather too many roundings


def _operation(name: str) -> Builder:
    return lambda g, *operands: g.apply(name, *operands)


def _scaling(factor: float) -> Builder:
    return lambda g, a: g.apply("multiply", a, g.constant(factor))


def truth(g: Graph, a: int) -> int:
    """1 where a is true, else 0."""
    if g.nodes[a][0] in ("less", "less_equal", "equal", "not_equal"):
        return a
    return g.apply("not_equal", a, g.constant(0))


def _logical(name: str) -> Builder:
    return lambda g, a, b: g.apply(name, truth(g, a), truth(g, b))


def _is_zero(g: Graph, a: int) -> int:
    return g.apply("equal", a, g.constant(0))


def _reciprocal(g: Graph, a: int) -> int:
    return g.apply("divide", g.constant(1), a)


def _whole_power(g: Graph, a: int, exponent: int) -> int:
    """A positive power, by squaring."""
    if exponent == 1:
        return a
    root = _whole_power(g, a, exponent // 2)
    square = g.apply("multiply", root, root)
    return g.apply("multiply", square, a) if exponent % 2 else square


def _power(g: Graph, a: int, b: int) -> int:
    exponent = g.value_of(b)
    if exponent is None or not (abs(exponent) <= _LARGEST_PRODUCT and exponent % 0.5 == 0):
        return g.apply("exp", b) if g.value_of(a) == math.e else g.apply("power", a, b)
    if exponent == 0:
        return g.constant(1)
    if abs(exponent) == 0.5:
        return g.apply("sqrt", a) if exponent > 0 else _reciprocal(g, g.apply("sqrt", a))
    # The reciprocal comes first, or the derivative would pass through the square of the power.
    power = _whole_power(g, a if exponent > 0 else _reciprocal(g, a), int(abs(exponent)))
    if exponent % 1:
        return g.apply("multiply" if exponent > 0 else "divide", power, g.apply("sqrt", a))
    return power


def _ignoring_nan(name: str) -> Builder:
    def build(g: Graph, a: int, b: int) -> int:
        unless_b_is_nan = g.apply("where", g.apply("equal", a, a), g.apply(name, a, b), b)
        return g.apply("where", g.apply("equal", b, b), unless_b_is_nan, a)

    return build


def _copysign(g: Graph, a: int, b: int) -> int:
    # The sign of b, even of a zero, as a number that has no derivative.
    sign = g.apply("sign", g.apply("flip_sign", g.constant(1), b))
    return g.apply("multiply", g.apply("absolute", a), sign)


def _heaviside(g: Graph, a: int, at_zero: int) -> int:
    step = g.apply("maximum", g.apply("sign", a), g.constant(0))
    return g.apply("where", _is_zero(g, a), at_zero, step)


def _c_remainder(g: Graph, a: int, b: int) -> tuple[int, int]:
    """C's remainder, and whether it lacks the sign of b, which NumPy's has."""
    rest = g.apply("fmod", a, b)
    return rest, g.apply("less", g.apply("multiply", rest, g.apply("sign", b)), g.constant(0))


def _remainder(g: Graph, a: int, b: int) -> int:
    rest, opposed = _c_remainder(g, a, b)
    return g.apply("where", opposed, g.apply("add", rest, b), rest)


def _floor_divide(g: Graph, a: int, b: int) -> int:
    rest, opposed = _c_remainder(g, a, b)
    dividend = g.apply("where", _is_zero(g, b), a, g.apply("subtract", a, rest))
    return g.apply("subtract", g.apply("rint", g.apply("divide", dividend, b)), opposed)


def _trunc(g: Graph, a: int) -> int:
    return g.apply("multiply", g.apply("floor", g.apply("absolute", a)), g.apply("sign", a))


def _expit(g: Graph, a: int) -> int:
    return _reciprocal(g, g.apply("add", g.constant(1), g.apply("exp", g.apply("negative", a))))


_DIRECT = """
    add subtract multiply divide negative absolute sign minimum maximum sqrt cbrt hypot floor rint
    fmod exp expm1 log log2 log10 log1p logaddexp sin cos tan arcsin arccos arctan arctan2 sinh cosh
    tanh arcsinh arccosh arctanh
"""
# Those that return numbers.
NUMERIC: dict[Any, Builder] = {getattr(np, name): _operation(name) for name in _DIRECT.split()} | {
    np.positive: lambda g, a: a,
    np.conjugate: lambda g, a: a,
    np.fabs: _operation("absolute"),
    np.reciprocal: _reciprocal,
    np.square: lambda g, a: g.apply("multiply", a, a),
    np.power: _power,
    np.float_power: _power,
    np.exp2: lambda g, a: g.apply("power", g.constant(2), a),
    np.deg2rad: _scaling(math.pi / 180),
    np.radians: _scaling(math.pi / 180),
    np.rad2deg: _scaling(180 / math.pi),
    np.degrees: _scaling(180 / math.pi),
    np.fmin: _ignoring_nan("minimum"),
    np.fmax: _ignoring_nan("maximum"),
    np.copysign: _copysign,
    np.heaviside: _heaviside,
    np.ceil: lambda g, a: g.apply("negative", g.apply("floor", g.apply("negative", a))),
    np.trunc: _trunc,
    np.remainder: _remainder,
    np.floor_divide: _floor_divide,
}
# Those that return booleans.
LOGICAL: dict[Any, Builder] = {
    np.less: _operation("less"),
    np.less_equal: _operation("less_equal"),
    np.greater: lambda g, a, b: g.apply("less", b, a),
    np.greater_equal: lambda g, a, b: g.apply("less_equal", b, a),
    np.equal: _operation("equal"),
    np.not_equal: _operation("not_equal"),
    np.logical_and: _logical("multiply"),
    np.logical_or: _logical("maximum"),
    np.logical_xor: _logical("not_equal"),
    np.logical_not: _is_zero,
    np.isnan: lambda g, a: g.apply("not_equal", a, a),
    np.isinf: lambda g, a: g.apply("equal", g.apply("absolute", a), g.constant(math.inf)),
    np.isfinite: lambda g, a: g.apply("less", g.apply("absolute", a), g.constant(math.inf)),
}
# What these do if all their operands are booleans. They then return booleans too.
ON_BOOLEANS: dict[Any, Builder] = {
    **LOGICAL,
    **dict.fromkeys([np.add, np.maximum, np.fmax, np.bitwise_or], LOGICAL[np.logical_or]),
    **dict.fromkeys([np.multiply, np.minimum, np.fmin, np.bitwise_and], LOGICAL[np.logical_and]),
    np.bitwise_xor: LOGICAL[np.logical_xor],
    np.invert: _is_zero,
    np.absolute: truth,
}
_SPECIAL: dict[str, Builder] = {
    "erf": _operation("erf"),
    "erfc": _operation("erfc"),
    "expit": _expit,
}


def _clip(g: Graph, a: int, lower: int, upper: int) -> int:
    return g.apply("minimum", g.apply("maximum", a, lower), upper)


def foreign_builder(ufunc: Any) -> Builder | None:
    """The builder for a ufunc that has no name in `numpy`. Only a loaded SciPy can supply one."""
    name = ufunc.__name__
    if name == "clip" and ufunc is getattr(sys.modules.get("numpy._core.umath"), name, None):
        return _clip
    is_special = ufunc is getattr(sys.modules.get("scipy.special._ufuncs"), name, None)
    return _SPECIAL.get(name) if is_special else None
