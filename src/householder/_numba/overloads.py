"""The compiled forms of `householder.numba`'s functions, which cut batches into calls to `capi`.

What a function here does follows from its argument types alone. Numba's cache tells functions
apart by name and types, so it could confuse two closures that differed in anything else.
"""

# Numba's decorators have no types.
# mypy: allow-untyped-decorators

from typing import Any

import numpy as np
from numba import carray, types
from numba.core.errors import TypingError
from numba.extending import overload, register_jitable
from numba.np.numpy_support import as_dtype
from numba.np.unsafe.ndarray import to_fixed_tuple
from numpy.linalg import LinAlgError

from .._inputs.arrays import Array, real_type, working_type
from .._inputs.shapes import Shape
from .._singular import SingularMatrixError, is_singular, singular_error
from .intrinsics import call, called_from_python, in_parallel_loop, on_stack

_OK, _SINGULAR, _BAD_ARGUMENT, _NEEDS_SCRATCH = 0, 1, -1, -2
_STACK_WORDS = 4096
_STACK_BYTES = _STACK_WORDS * np.dtype(np.intp).itemsize
# Wrappers and checks for division by zero would only take time to compile.
_helper = register_jitable(no_cfunc_wrapper=True, error_model="numpy")


# Compiled code can only raise a class with plain values, so these word their own messages.
class CompiledSingularError(SingularMatrixError):
    def __init__(self, rank: Array, n: int) -> None:
        super().__init__(singular_error(is_singular(rank, n)).indices)
        self.args = (self.args[0].partition(". Pass")[0],)  # there is no on_singular to pass

    def __reduce__(self) -> tuple[Any, ...]:
        return SingularMatrixError, (self.indices,)


class CompiledShapeError(LinAlgError):
    def __init__(self, a: Shape, b: Shape, rows: str, vector: bool) -> None:
        super().__init__(
            f"a has shape {a} and b has shape {b}, but they must have shapes (..., {rows}, n) and "
            f"(..., {rows}{'' if vector else ', k'}), with batch axes that broadcast"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return LinAlgError, self.args


def holds_vectors(a: Any, b: Any) -> bool:
    """For arrays, or their Numba types."""
    return b.ndim in (1, a.ndim - 1)


@_helper
def _batch_axis(array: Any, core: int, back: int) -> tuple[int, int]:
    """The length and stride of a batch axis, counted from the last. It may be missing."""
    axis = array.ndim - core - 1 - back
    if axis < 0 or array.shape[axis] == 1:
        return 1, 0
    return array.shape[axis], array.strides[axis]


@_helper
def _find_shape(a: Any, b: Any, core: int, shape: Any) -> Any:
    """Fill in the shape of x, and return whether `a` and `b` fit."""
    axes, fits = len(shape) - core, a.shape[-2] == b.shape[b.ndim - core]
    for back in range(axes):
        first, second = _batch_axis(a, 2, back)[0], _batch_axis(b, core, back)[0]
        fits &= first == second or first == 1 or second == 1
        shape[axes - 1 - back] = second if first == 1 else first
    shape[-1] = b.shape[-1]
    shape[axes] = a.shape[-1]
    return fits


@_helper
def _address(array: Any, index: int) -> Any:
    """Of an entry of a contiguous array, or of any array's first; NULL for None."""
    if array is None:
        return 0
    return np.intp(array.ctypes.data) + index * array.itemsize


@_helper
def _fill(array: Any, value: float) -> None:
    """Numba's own fill refuses an array without axes, and is slow to compile."""
    for index in range(array.size):
        array.flat[index] = value


@_helper
def _run(a: Any, b: Any, core: int, x: Any, rss: Any, rank: Any) -> int:
    """Fill the contiguous results; `rss` is None for square systems. Returns the worst status."""
    axes, m, n = x.ndim - core, a.shape[-2], a.shape[-1]
    k = b.shape[-1] if core == 2 else 1
    # One call takes the last batch axes, as far as one stride for each array describes them.
    count, a_step, b_step, merged = 1, 0, 0, 0
    while merged < axes:
        length = x.shape[axes - 1 - merged]
        a_stride, b_stride = _batch_axis(a, 2, merged)[1], _batch_axis(b, core, merged)[1]
        if count == 1:
            a_step, b_step = a_stride, b_stride
        elif length != 1 and (a_stride != count * a_step or b_stride != count * b_step):
            break
        count *= length
        merged += 1
    calls = 1
    for back in range(merged, axes):
        calls *= x.shape[axes - 1 - back]
    a_strides = (a_step, a.strides[-2], a.strides[-1])
    b_strides = (b_step, b.strides[b.ndim - core], b.strides[-1])
    scratch, needed = carray(on_stack(_STACK_WORDS), _STACK_WORDS), carray(on_stack(1), 1)
    worst = _OK
    for index in range(calls):
        a_data, b_data, rest, first = _address(a, 0), _address(b, 0), index, index * count
        for back in range(merged, axes):
            rest, position = divmod(rest, x.shape[axes - 1 - back])
            a_data += position * _batch_axis(a, 2, back)[1]
            b_data += position * _batch_axis(b, core, back)[1]
        arrays = (a_data, a_strides, b_data, b_strides, _address(x, first * n * k), 0)
        sums, ranks = _address(rss, first * k), _address(rank, first)
        while True:
            memory = (scratch, scratch.nbytes, needed)
            if rss is None:
                status = call("solve", x, ((count, n, k), arrays, (ranks, np.int32(0)), memory))
            else:
                status = call("lstsq", x, ((count, m, n, k), arrays, (sums, ranks, -1.0), memory))
            if status != _NEEDS_SCRATCH:
                break
            scratch = np.empty(needed[0] // needed.itemsize + 1, np.intp)
        if status == _BAD_ARGUMENT:
            return _BAD_ARGUMENT
        worst = max(worst, status)
    return worst


@register_jitable(no_cfunc_wrapper=True, _nrt=False)
def _solve_one(a: Any, b: Any, x: Any) -> Any:
    """Counting references, as `_run` must, would add a fifth to the time of one small system."""
    arrays = (a, (0, a.strides[-2], a.strides[-1]), b, (0, b.strides[0], 0), x, 0)
    memory = (on_stack(_STACK_WORDS), _STACK_BYTES, 0)
    return call("solve", x, ((1, len(x), 1), arrays, (0, np.int32(0)), memory))


def _describe(a: Any, b: Any) -> tuple[Any, int, int]:
    """The working type, the number of batch axes, and that of one right-hand side's axes."""
    for name, array, fewest in (("a", a, 2), ("b", b, 1)):
        if not (
            isinstance(array, types.Array)
            and isinstance(array.dtype, types.Number | types.Boolean)
            and array.ndim >= fewest
        ):
            raise TypingError(f"{name} must be an array of numbers with {fewest} or more axes")
    core = 1 if holds_vectors(a, b) else 2
    return working_type(as_dtype(a.dtype), as_dtype(b.dtype)), max(a.ndim - 2, b.ndim - core), core


def _solve(a: Any, b: Any, parallel: bool) -> Any:
    raise TypeError("only compiled code calls this")


def _lstsq(a: Any, b: Any, parallel: bool) -> Any:
    raise TypeError("only compiled code calls this")


@overload(_solve)
def _compile_solve(a: Any, b: Any, parallel: Any) -> Any:
    dtype, axes, core = _describe(a, b)
    scalar, ndim, vector = dtype.type, axes + core, core == 1
    plain = ndim == 1 and as_dtype(a.dtype) == as_dtype(b.dtype) == dtype

    def solve(a: Any, b: Any, parallel: Any) -> Any:
        shape = carray(on_stack(ndim), ndim)
        fits = _find_shape(a, b, core, shape) and a.shape[-2] == a.shape[-1]
        x = np.empty(to_fixed_tuple(shape, ndim), scalar)
        if plain and fits and _solve_one(a, b, x) == _OK:
            return x
        matrices, sides = np.asarray(a, scalar), np.asarray(b, scalar)
        status = _run(matrices, sides, np.intp(core), x, None, None) if fits else _BAD_ARGUMENT
        if status != _OK and not parallel and called_from_python():
            if status == _BAD_ARGUMENT:
                raise CompiledShapeError(a.shape, b.shape, "n", vector)
            # A second run for the error's sake spares every good call an array of ranks.
            rank = np.zeros(x.shape[:axes], np.int64)
            if axes:
                _run(matrices, sides, np.intp(core), x, None, rank)
            raise CompiledSingularError(rank, a.shape[-1])
        if status == _BAD_ARGUMENT:
            _fill(x, np.nan)
        return x

    return solve


@overload(_lstsq)
def _compile_lstsq(a: Any, b: Any, parallel: Any) -> Any:
    dtype, axes, core = _describe(a, b)
    scalar, real, ndim, vector = dtype.type, real_type(dtype).type, axes + core, core == 1
    after_rows = axes + 1

    def lstsq(a: Any, b: Any, parallel: Any) -> Any:
        shape = carray(on_stack(ndim), ndim)
        fits = _find_shape(a, b, core, shape)
        x = np.empty(to_fixed_tuple(shape, ndim), scalar)
        rss = np.empty(x.shape[:axes] + x.shape[after_rows:], real)
        rank = np.empty(x.shape[:axes], np.int64)
        matrices, sides = np.asarray(a, scalar), np.asarray(b, scalar)
        if not fits or _run(matrices, sides, np.intp(core), x, rss, rank) != _OK:
            if not parallel and called_from_python():
                raise CompiledShapeError(a.shape, b.shape, "m", vector)
            _fill(x, np.nan)
            _fill(rss, np.nan)
            _fill(rank, -1)
        return x, rss[()], rank[()]

    return lstsq


def choose_solve(a: Any, b: Any) -> Any:
    def solve(a: Any, b: Any) -> Any:
        return _solve(a, b, in_parallel_loop())

    return solve


def choose_lstsq(a: Any, b: Any) -> Any:
    def lstsq(a: Any, b: Any) -> Any:
        return _lstsq(a, b, in_parallel_loop())

    return lstsq
