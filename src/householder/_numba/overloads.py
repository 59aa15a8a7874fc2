"""The compiled forms of `householder.numba`'s functions: they allocate, call `batches` and raise.

What a function here does follows from its argument types alone. Numba's cache tells functions
apart by name and types, so it could confuse two closures that differed in anything else.
"""

# Numba's decorators have no types.
# mypy: allow-untyped-decorators

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numba import types
from numba.core.errors import TypingError
from numba.extending import overload
from numba.np.numpy_support import as_dtype
from numpy.linalg import LinAlgError

from .._inputs.arrays import Array, real_type, working_type
from .._inputs.shapes import Shape
from .._linalg.singular import SingularMatrixError, is_singular, singular_error
from .batches import Routine
from .intrinsics import (
    called_from_python,
    find_shape,
    in_parallel_loop,
    present,
    run,
    solve_directly,
)

_OK, _SINGULAR, _UNCONVERGED, _BAD_ARGUMENT, _NO_MEMORY, _BAD_SHAPES = 0, 1, 2, -1, -3, -4
_TOO_LARGE = "the problem is too large for this machine"
_SOLVE, _LSTSQ, _FIT, _NNLS = map(int, Routine)
_KEYWORD_ADVICE = re.compile(r"\. Pass on_singular=.*|; they fit with vector=.*| \(or pass axis=\)")
# Wrappers and checks for division by zero would only take time to compile.
_QUICKLY = {"no_cfunc_wrapper": True, "error_model": "numpy"}


# Compiled code can only raise a class with plain values, so these word their own messages.
class CompiledSingularError(SingularMatrixError):
    def __init__(self, rank: Array, n: int) -> None:
        super().__init__(singular_error(is_singular(rank, n)).indices)
        self.args = (_KEYWORD_ADVICE.sub("", self.args[0]),)

    def __reduce__(self) -> tuple[Any, ...]:
        return SingularMatrixError, (self.indices,)


class CompiledShapeError(LinAlgError):
    def __init__(
        self, a: Shape, b: Shape, rows: str, vector: bool, name: str = "b", weights: Shape = ()
    ) -> None:
        super().__init__(
            f"a has shape {a} and {name} has shape {b}, but they must have shapes (..., {rows}, n) "
            f"and (..., {rows}{'' if vector else ', k'}), with batch axes that broadcast"
            + (f", and weights, of shape {weights}, must broadcast against y" if weights else "")
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return LinAlgError, self.args


@contextmanager
def errors_as_compiled() -> Iterator[None]:
    """For a call from Python, whose errors would name keywords that these functions lack."""
    try:
        yield
    except LinAlgError as error:
        error.args = (_KEYWORD_ADVICE.sub("", str(error)),)
        raise


def holds_vectors(a: Any, b: Any) -> bool:
    """For arrays, or their Numba types."""
    return b.ndim in (1, a.ndim - 1)


def _check_array(array: Any, name: str, fewest: int) -> Any:
    """Returns its dtype."""
    if not (
        isinstance(array, types.Array)
        and isinstance(array.dtype, types.Number | types.Boolean)
        and array.ndim >= fewest
    ):
        raise TypingError(f"{name} must be an array of numbers with {fewest} or more axes")
    return as_dtype(array.dtype)


def _describe(a: Any, b: Any) -> tuple[Any, int, int]:
    """The working type, the number of batch axes, and that of one right-hand side's axes."""
    dtype = working_type(_check_array(a, "a", 2), _check_array(b, "b", 1))
    core = 1 if holds_vectors(a, b) else 2
    return dtype, max(a.ndim - 2, b.ndim - core), core


def _is_none(kind: Any) -> bool:
    return kind is None or isinstance(kind, types.NoneType | types.Omitted)


def _solve(a: Any, b: Any, parallel: bool) -> Any:
    raise TypeError("only compiled code calls this")


def _lstsq(a: Any, b: Any, rcond: Any, parallel: bool) -> Any:
    raise TypeError("only compiled code calls this")


def _fit(a: Any, y: Any, weights: Any, parallel: bool) -> Any:
    raise TypeError("only compiled code calls this")


def _nnls(a: Any, b: Any, parallel: bool) -> Any:
    raise TypeError("only compiled code calls this")


@overload(_solve, jit_options=_QUICKLY)
def _compile_solve(a: Any, b: Any, parallel: Any) -> Any:
    dtype, axes, core = _describe(a, b)
    scalar, vector = dtype.type, core == 1

    def solve(a: Any, b: Any, parallel: Any) -> Any:
        shape = find_shape(a, b, None, core)
        x = np.empty(shape, scalar)
        if solve_directly(a, b, x):
            return x
        matrices, sides = np.asarray(a, scalar), np.asarray(b, scalar)
        status = run(_SOLVE, matrices, sides, None, core, x, None, None, -1.0)
        if status != _OK and not parallel and called_from_python():
            if status == _BAD_SHAPES:
                raise CompiledShapeError(a.shape, b.shape, "n", vector)
            if status != _SINGULAR:
                raise MemoryError(_TOO_LARGE)
            # A second run for the error's sake spares every good call an array of ranks.
            rank = np.empty(shape[:axes], np.int64)
            run(_SOLVE, matrices, sides, None, core, x, None, rank, -1.0)
            raise CompiledSingularError(rank, a.shape[-1])
        return x

    return solve


@overload(_lstsq, jit_options=_QUICKLY)
def _compile_lstsq(a: Any, b: Any, rcond: Any, parallel: Any) -> Any:
    dtype, axes, core = _describe(a, b)
    scalar, real, vector = dtype.type, real_type(dtype).type, core == 1
    after_rows, epsilon = axes + 1, float(np.finfo(dtype).eps)
    given = rcond.type if isinstance(rcond, types.Optional) else rcond
    if not (_is_none(given) or isinstance(given, types.Float | types.Integer)):
        raise TypingError("rcond must be a real number or None")

    def lstsq(a: Any, b: Any, rcond: Any, parallel: Any) -> Any:
        shape, limit = find_shape(a, b, None, core), -1.0
        x, rank = np.empty(shape, scalar), np.empty(shape[:axes], np.int64)
        rss = np.empty(shape[:axes] + shape[after_rows:], real)
        if rcond is not None:
            limit = epsilon if rcond < 0 else rcond + 0.0
        matrices, sides = np.asarray(a, scalar), np.asarray(b, scalar)
        status = run(_LSTSQ, matrices, sides, None, core, x, rss, rank, limit)
        if status != _OK and not parallel and called_from_python():
            if status == _BAD_SHAPES:
                raise CompiledShapeError(a.shape, b.shape, "m", vector)
            if limit != limit:
                raise ValueError("rcond must not be NaN")
            raise MemoryError(_TOO_LARGE)
        return x, rss[()], rank[()]

    return lstsq


def _as_weights(weights: Any, like: Any) -> Any:
    raise TypeError("only compiled code calls this")


@overload(_as_weights, jit_options=_QUICKLY)
def _compile_weights(weights: Any, like: Any) -> Any:
    """The weights in the type of the array `like`, and their shape."""
    real, tiny = as_dtype(like.dtype).type, float(np.finfo(np.float32).tiny)

    def absent(weights: Any, like: Any) -> Any:
        return None, ()

    def converted(weights: Any, like: Any) -> Any:
        return np.asarray(weights, real), weights.shape

    def narrowed(weights: Any, like: Any) -> Any:
        """A weight too small for single precision must not become 0, which would drop its row."""
        single = np.empty(weights.shape, real)
        for index, weight in enumerate(weights.flat):
            single.flat[index] = np.copysign(tiny, weight) if 0 < abs(weight) < tiny else weight
        return single, weights.shape

    if _is_none(weights):
        return absent
    return narrowed if (weights.dtype, like.dtype) == (types.float64, types.float32) else converted


@overload(_fit, jit_options=_QUICKLY)
def _compile_fit(a: Any, y: Any, weights: Any, parallel: Any) -> Any:
    dtype = working_type(_check_array(a, "a", 2), _check_array(y, "y", 1))
    scalar, real, axes = dtype.type, real_type(dtype).type, max(a.ndim - 2, y.ndim - 1)
    if isinstance(weights, types.Optional):
        if _check_array(weights.type, "weights", 1).kind == "c":
            raise TypingError("weights must be real")
        if weights.type.ndim - 1 > axes:
            raise TypingError(
                "weights that may be None cannot add batch axes, or the results would have two "
                "types: call fit in each branch"
            )

        def either(a: Any, y: Any, weights: Any, parallel: Any) -> Any:
            if weights is None:
                return _fit(a, y, None, parallel)
            return _fit(a, y, present(weights), parallel)

        return either
    if not _is_none(weights):
        if _check_array(weights, "weights", 1).kind == "c":
            raise TypingError("weights must be real")
        axes = max(axes, weights.ndim - 1)

    def fit(a: Any, y: Any, weights: Any, parallel: Any) -> Any:
        shape = find_shape(a, y, weights, 1)
        coef = np.empty(shape, scalar)
        rss, rank = np.empty(shape[:axes], real), np.empty(shape[:axes], np.int64)
        factors, weight_shape = _as_weights(weights, rss)
        design, responses = np.asarray(a, scalar), np.asarray(y, scalar)
        status = run(_FIT, design, responses, factors, 1, coef, rss, rank, -1.0)
        if status != _OK and not parallel and called_from_python():
            if status == _BAD_SHAPES:
                raise CompiledShapeError(a.shape, y.shape, "m", True, "y", weight_shape)
            if status == _BAD_ARGUMENT and weights is not None:
                raise ValueError("weights must not be negative")
            raise MemoryError(_TOO_LARGE)
        return coef, rss[()], rank[()]

    return fit


@overload(_nnls, jit_options=_QUICKLY)
def _compile_nnls(a: Any, b: Any, parallel: Any) -> Any:
    dtype, axes, core = _describe(a, b)
    scalar, vector, after_rows = dtype.type, core == 1, axes + 1
    if dtype.kind == "c":
        raise TypingError(f"nnls takes real data, not {dtype}")

    def nnls(a: Any, b: Any, parallel: Any) -> Any:
        shape = find_shape(a, b, None, core)
        x, rnorm = np.empty(shape, scalar), np.empty(shape[:axes] + shape[after_rows:], scalar)
        matrices, sides = np.asarray(a, scalar), np.asarray(b, scalar)
        status = run(_NNLS, matrices, sides, None, core, x, rnorm, None, -1.0)
        if status != _OK and not parallel and called_from_python():
            if status == _BAD_SHAPES:
                raise CompiledShapeError(a.shape, b.shape, "m", vector)
            if status == _UNCONVERGED:
                raise RuntimeError("nnls did not converge; householder.nnls warns with a remedy")
            raise MemoryError(_TOO_LARGE)
        return x, rnorm[()]

    return nnls


def choose_solve(a: Any, b: Any) -> Any:
    def solve(a: Any, b: Any) -> Any:
        return _solve(a, b, in_parallel_loop())

    return solve


def choose_lstsq(a: Any, b: Any, rcond: Any = None) -> Any:
    def lstsq(a: Any, b: Any, rcond: Any = None) -> Any:
        return _lstsq(a, b, rcond, in_parallel_loop())

    return lstsq


def choose_fit(a: Any, y: Any, weights: Any = None) -> Any:
    def fit(a: Any, y: Any, weights: Any = None) -> Any:
        return _fit(a, y, weights, in_parallel_loop())

    return fit


def choose_nnls(a: Any, b: Any) -> Any:
    def nnls(a: Any, b: Any) -> Any:
        return _nnls(a, b, in_parallel_loop())

    return nnls
