"""The objects that a model gets in place of arrays, which record what is done to them."""

import sys
import weakref
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from .real_arrays import can_be_replaced, count_references, in_polyval, sole_object
from .recording import MOST_OPERATIONS, NEEDS_WATCH, Recording
from .ufuncs import LOGICAL, NUMERIC, ON_BOOLEANS, Builder, foreign_builder, truth

_UNARY = {"neg": np.negative, "pos": np.positive, "abs": np.absolute, "invert": np.invert}
_COMPARISONS = {"lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal}
_COMPARISONS |= {"eq": np.equal, "ne": np.not_equal}
_BINARY: dict[str, Any] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "truediv": np.divide,
}
_BINARY |= {"floordiv": np.floor_divide, "mod": np.remainder, "pow": np.power}
_BINARY |= {"and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor}
_REFUSED = {
    "bool": "branches on a value, with `if`, `and`, `or`, max(), min() or bool()",
    "float": "converts a value with float(), as the functions of `math` do",
    "int": "converts a value with int()",
    "index": "uses a value as an index or a count",
    "complex": "converts a value with complex()",
    "round trunc floor ceil": "rounds a value to a Python number",
    "len": "takes the len() of a value",
    "getitem setitem": "indexes a value",
    "iter contains": "iterates over a value",
    "hash": "takes the hash() of a value",
    "reduce_ex": "pickles a value",
    "matmul rmatmul": "uses the matrix product @",
    "divmod rdivmod": "uses divmod()",
}


class Fields:
    """The layout that lets a StandIn become a Leftover."""

    __slots__ = ("__weakref__", "_is_long", "_is_truth", "_node", "_recording")
    _recording: Recording
    _node: int
    _is_long: bool  # as an array, it would have m entries
    _is_truth: bool  # it would hold booleans


class StandIn(Fields):
    """A parameter, a predictor that differs between systems, or anything computed from those."""

    __slots__ = ()

    def __init__(self, recording: Recording, node: int, is_long: bool, is_truth: bool) -> None:
        self._recording, self._node = recording, node
        self._is_long, self._is_truth = is_long, is_truth
        recording.stand_ins.append(weakref.ref(self))
        if len(recording.stand_ins) > MOST_OPERATIONS + recording.n:
            recording.refuse(f"takes more than {MOST_OPERATIONS:,} operations")

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        recording = self._recording
        if method != "__call__":
            recording.refuse(f"uses {ufunc.__name__}.{method}, as sums and other reductions do")
        if not keywords:
            return record(recording, ufunc, inputs)
        if others := keywords.keys() - {"out"}:
            recording.refuse(f"passes {min(others)}= to {ufunc.__name__}")
        result = record(recording, ufunc, inputs)
        if type(keywords["out"][0]) is StandIn:
            return _overwrite(keywords["out"][0], result)
        references = count_references(keywords["out"], sys._getframe(1))
        if not can_be_replaced(keywords["out"][0], references, recording.m):
            recording.refuse("writes into an array in place, as `y += ...` or out= does")
        # Should anything see the array after all, the values will not be those of a real call.
        keywords["out"][0].fill(np.nan)
        return result

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        recording, frame = self._recording, sys._getframe(1)
        # To order the arguments, NumPy has just asked whether this is an ndarray.
        while recording.type_tests[-1:] == [(id(frame), frame.f_lasti)]:
            recording.type_tests.pop()
        if function not in FUNCTIONS:
            recording.refuse(f"uses {function.__module__}.{function.__name__}")
        try:
            return FUNCTIONS[function](recording, *arguments, **keywords)
        except TypeError:
            recording.refuse(f"passes {function.__name__} arguments that have no traced form")

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        frame = sys._getframe(1)
        if not in_polyval(frame):
            self._recording.refuse("converts a value to an array, as np.asarray and np.array do")
        if frame.f_globals["__name__"].startswith("numpy.poly") and not self._recording.watched:
            self._recording.refuse(NEEDS_WATCH)
        holder = np.empty(1, object)
        holder[0] = self
        return holder.reshape(())

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """Note a test of the type: `isinstance` asks for this when the true type does not match."""
        frame = sys._getframe(1)
        if not in_polyval(frame):
            self._recording.type_tests.append((id(frame), frame.f_lasti))
        return StandIn

    def __getattr__(self, name: str) -> NoReturn:
        """Refuse by an AttributeError, the only kind that hasattr() in compiled code expects."""
        if not name.startswith("__"):  # NumPy and Python look for protocols that few objects have
            recording = self._recording
            recording.refusal = recording.refusal or f"uses the attribute .{name} of a value"
        raise AttributeError(name)

    def __repr__(self) -> str:
        """Refuse without raising, since `logging` would print the exception and carry on."""
        self._recording.refusal = self._recording.refusal or "formats a value as text"
        return "<stand-in>"

    def __format__(self, specification: str) -> str:
        return repr(self)

    def copy(self, order: Any = None) -> "StandIn":
        return StandIn(self._recording, self._node, self._is_long, self._is_truth)

    __copy__ = __deepcopy__ = copy

    def astype(self, dtype: Any, *, copy: bool = True) -> "StandIn":
        """A cast to single precision is dropped, which only gains digits."""
        recording, wanted = self._recording, np.dtype(dtype)
        if wanted.kind == "b":
            return StandIn(recording, truth(recording.graph, self._node), self._is_long, True)
        if wanted.char not in "fd" and not (self._is_truth and wanted.kind == "i"):
            recording.refuse(f"casts a value to {wanted}")
        if not copy and wanted.char == "d" and not self._is_truth:
            return self
        return StandIn(recording, self._node, self._is_long, False)

    def clip(self, min: Any = None, max: Any = None) -> Any:
        return _clip(self._recording, self, min, max)


def read_operands(recording: Recording, values: Sequence[Any]) -> tuple[list[int], bool, bool]:
    """The node of each value, whether any is m long, and whether all are booleans."""
    nodes, any_long, all_truths = [], False, True
    for value in values:
        if type(value) is not StandIn and type(value := sole_object(value)) is not StandIn:
            node, is_long, is_truth = recording.read_constant(value)
        elif value._recording is recording:
            node, is_long, is_truth = value._node, value._is_long, value._is_truth
        else:
            recording.refuse("uses a value of another fit's model")
        nodes.append(node)
        any_long |= is_long
        all_truths &= is_truth
    return nodes, any_long, all_truths


def record(recording: Recording, ufunc: Any, inputs: Sequence[Any]) -> StandIn:
    """The stand-in for what a ufunc returns."""
    nodes, is_long, is_truth = read_operands(recording, inputs)
    build: Builder | None = (ON_BOOLEANS if is_truth else NUMERIC).get(ufunc)
    if build is None and not is_truth:
        build = LOGICAL.get(ufunc) or foreign_builder(ufunc)
        is_truth = ufunc in LOGICAL
    if build is None:
        recording.refuse(f"uses the ufunc {ufunc.__name__}{' on booleans' * is_truth}")
    return StandIn(recording, build(recording.graph, *nodes), is_long, is_truth)


def _overwrite(target: StandIn, result: StandIn) -> StandIn:
    """Write into a stand-in, so that its other names see the change, as those of an array do."""
    if result._is_long > target._is_long or target._is_truth > result._is_truth:
        target._recording.refuse("writes a result in place that has another shape or dtype")
    target._node = result._node
    return target


def _define_operators() -> None:
    def define(name: str, method: Callable[..., Any]) -> None:
        setattr(StandIn, f"__{name}__", method)

    def define_binary(name: str, ufunc: Any) -> None:
        def in_place(self: StandIn, other: Any) -> StandIn:
            result = record(self._recording, ufunc, (self, other))
            # To SciPy's callers a parameter is a number, which `+=` replaces and does not change.
            return _overwrite(self, result) if self._is_long else result

        define(name, lambda self, other: record(self._recording, ufunc, (self, other)))
        if name in _BINARY:
            define(f"r{name}", lambda self, other: record(self._recording, ufunc, (other, self)))
            define(f"i{name}", in_place)

    for name, ufunc in (_BINARY | _COMPARISONS).items():
        define_binary(name, ufunc)
    for name, unary in _UNARY.items():
        define(name, lambda self, ufunc=unary: record(self._recording, ufunc, (self,)))
    for names, deed in _REFUSED.items():
        for name in names.split():
            define(name, lambda self, *_, deed=deed: self._recording.refuse(deed))


_define_operators()


def _where(recording: Recording, condition: Any, chosen: Any, otherwise: Any) -> StandIn:
    (test,), test_is_long, _ = read_operands(recording, (condition,))
    nodes, is_long, is_truth = read_operands(recording, (chosen, otherwise))
    node = recording.graph.apply("where", truth(recording.graph, test), *nodes)
    return StandIn(recording, node, is_long or test_is_long, is_truth)


def _select(recording: Recording, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(recording, condition, choice, default)
    return default


def _clip(
    recording: Recording,
    a: Any,
    a_min: Any = None,
    a_max: Any = None,
    *,
    min: Any = None,
    max: Any = None,
) -> Any:
    lower, upper = min if a_min is None else a_min, max if a_max is None else a_max
    a = record(recording, np.maximum, (a, a if lower is None else lower))
    return a if upper is None else record(recording, np.minimum, (a, upper))


def _polyval(recording: Recording, p: Any, x: Any) -> Any:
    total = _full_like(recording, x, 0.0)
    for coefficient in p:
        total = total * x + coefficient
    return total


def _sinc(recording: Recording, x: StandIn) -> StandIn:
    angle = record(recording, np.multiply, (np.pi, x))
    return StandIn(recording, recording.graph.apply("sinc", angle._node), x._is_long, False)


def _full_like(recording: Recording, a: Any, fill_value: Any, dtype: Any = None) -> StandIn:
    _, is_long, is_truth = read_operands(recording, (a,))
    (node,), fill_is_long, _ = read_operands(recording, (fill_value,))
    if fill_is_long > is_long:
        recording.refuse("fills a value with an array that has another shape")
    filled = StandIn(recording, node, is_long, False)
    return filled.astype((bool if is_truth else float) if dtype is None else dtype)


# Each takes the recording, and then the arguments of NumPy's function.
FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.select: _select,
    np.clip: _clip,
    np.polyval: _polyval,
    np.sinc: _sinc,
    np.copy: lambda recording, a: a.copy(),
    np.full_like: _full_like,
    np.zeros_like: lambda recording, a, dtype=None: _full_like(recording, a, 0.0, dtype),
    np.ones_like: lambda recording, a, dtype=None: _full_like(recording, a, 1.0, dtype),
}
