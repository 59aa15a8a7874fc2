"""Calls the user's model on a block of points, and explains why some models cannot be."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._inputs.arrays import Array
from .._inputs.containers import split_mask
from .._inputs.options import warn
from .._inputs.shapes import Shape
from .problem import Systems, select_predictors

Function: TypeAlias = Callable[..., Any]

_BLOCKS = (
    "It is called for k systems at once, with each parameter of shape (k, 1) and x of shape (m,) "
    "or, if each system has its own, (k, m). "
)
_ELEMENTWISE = "Use NumPy's functions: np.exp for math.exp, and np.where for `if`. "
_STACKED = "Pass several predictors as tuple(x), not as a stacked array."
_SCALARS_ONLY = ("converted to Python scalars", "truth value of an array", "must be real number")
_CONFUSIONS = (TypeError, ValueError, IndexError)  # what code for one system raises on a block


def _signature(function: Function) -> inspect.Signature | None:
    try:
        return inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):  # compiled code
        return None


def count_parameters(f: Function, start: Shape) -> int:
    """The number of parameters: as many as p0 has or, if it is one number, as f needs."""
    if start:
        return start[-1]
    signature = _signature(f)
    arguments = [] if signature is None else signature.parameters.values()
    needed = sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in arguments)
    return max(1, needed - 1)


def check_function(function: Function, name: str, n: int) -> None:
    """Raise unless the function can be called with x and n parameters."""
    if not callable(function):
        raise TypeError(f"{name} must be a function of (x, *coef), not {function!r}")
    if n == 0:
        raise ValueError("p0 is empty, but it needs a start for each parameter of f")
    if (signature := _signature(function)) is not None:
        try:
            signature.bind(*range(1 + n))
        except TypeError as error:
            raise TypeError(
                f"p0 has {n} parameter{'s' * (n != 1)}, but {name}{signature} cannot take x and so "
                f"many ({error}). Give p0 one entry for each parameter along its last axis; for "
                "starts that differ between systems, stack them, such as "
                "np.stack(np.broadcast_arrays(*starts), axis=-1)"
            ) from None


def _real_values(result: Any, name: str) -> Array:
    values, masked = (result, None) if type(result) is np.ndarray else split_mask(result)
    if values.dtype.kind not in "fiub":
        what = "None" if result is None else values.dtype
        raise TypeError(f"{name} must return real numbers, not {what}")
    return values if masked is None else np.where(masked, np.nan, values)


class CurveModel(NamedTuple):
    """The user's functions. The methods take k points, with their parameters as n rows of k.

    `owners` gives the system to which each point belongs.
    """

    f: Function
    jac: Function | None
    several: bool  # x is a tuple
    m: int

    def call(self, function: Function, predictors: tuple[Array, ...], parameters: Array) -> Any:
        return function(
            predictors if self.several else predictors[0], *parameters[..., None].copy()
        )

    def check_values(self, result: Any, k: int) -> Array:
        values = _real_values(result, "f")
        if values.shape != (k, self.m):
            raise ValueError(
                f"f returned shape {values.shape}, but must return (k, m), here {(k, self.m)}. "
                f"{_BLOCKS}Keep both axes: reduce with axis=-1, keepdims=True, and add 0 * x to a "
                f"constant. {_STACKED}"
            )
        return values

    def check_derivatives(self, result: Any, n: int, k: int) -> Array:
        stacked = np.empty((n, k, self.m))
        listed = isinstance(result, list | tuple) or np.ndim(result) > 0
        columns = [_real_values(column, "jac") for column in (result if listed else [result])]
        try:
            for target, column in zip(stacked, columns, strict=True):
                target[...] = np.broadcast_to(column, target.shape)
        except ValueError:
            raise ValueError(
                f"jac must return {n} arrays, one for each parameter, that broadcast to (k, m), "
                f"here {(k, self.m)}; it returned {len(columns)}, of shapes "
                f"{sorted({column.shape for column in columns})}. Return them as a tuple, not "
                "stacked as the columns of a matrix"
            ) from None
        return stacked

    def values(self, systems: Systems, owners: Array, parameters: Array) -> Array:
        result = self.call(self.f, select_predictors(systems.predictors, owners), parameters)
        return np.require(self.check_values(result, len(owners)), np.float64, "A")

    def answer(self, systems: Systems, owners: Array, parameters: Array) -> Array:
        """The rows that the kernels read: the values, and below them each given derivative."""
        values = self.values(systems, owners, parameters)
        if self.jac is None:
            return values
        values = values.copy()  # f and jac may share a buffer
        result = self.call(self.jac, select_predictors(systems.predictors, owners), parameters)
        return np.concatenate([values, *self.check_derivatives(result, *parameters.shape)])


def _sample_points(systems: Systems) -> tuple[Array, Array]:
    """The owners and parameters of a few points near their starts, no two alike.

    Their number differs from m and from n.
    """
    (count, m), n = systems.y.shape, systems.start.shape[1]
    k = min({3, 4, 5} - {m, n})
    owners = np.arange(k) * (count - 1) // (k - 1)
    start, lower, upper = (array[owners].T for array in systems[3:])
    shifts = np.where(start == 0, 1e-3, np.abs(start)) * np.arange(k) * 0.003
    shifts *= 1 + np.arange(n)[:, None] / n
    return owners, np.where(
        start + shifts <= upper, start + shifts, np.maximum(start - shifts, lower)
    )


def _works_on_numbers(
    model: CurveModel, function: Function, systems: Systems, owners: Array, parameters: Array
) -> bool:
    """Whether the function takes these points one by one, as SciPy would pass them."""
    try:
        for owner, point in zip(owners, parameters.T, strict=True):
            x = tuple(x.copy() if x.ndim == 1 else x[owner].copy() for x in systems.predictors)
            function(x if model.several else x[0], *point)
    except Exception:
        return False
    return True


def _slow_remedy(model: CurveModel, name: str, predictors: int, takes_rows: bool) -> str:
    """The end of a message: a wrapper that calls f for each system if it can, else for each row."""
    if name == "jac":
        return "Or leave jac out"
    if takes_rows:
        x = "tuple(v if v.ndim == 1 else v[i] for v in x)"
        x = x if model.several else "x if x.ndim == 1 else x[i]"
        wrapper = f"lambda x, *p: np.array([f({x}, *q) for i, q in enumerate(np.hstack(p))])"
    elif model.several:
        each = f"lambda *v: f(v[:{predictors}], *v[{predictors}:])"
        wrapper = f"lambda x, *p: np.vectorize({each}, otypes=[float])(*x, *p)"
    else:
        wrapper = "np.vectorize(f, otypes=[float])"
    return f"Or pass a slower wrapper, such as {wrapper}"


def _check_rows_apart(model: CurveModel, name: str, systems: Systems) -> np.dtype[Any]:
    """Compare a block with its systems alone. Returns the type of the function's values."""
    function = model.f if name == "f" or model.jac is None else model.jac
    owners, parameters = _sample_points(systems)
    remedy = partial(_slow_remedy, model, name, len(systems.predictors))

    def call(chosen: slice) -> Any:
        predictors = select_predictors(systems.predictors, owners[chosen])
        return model.call(function, predictors, parameters[:, chosen])

    def check(result: Any, k: int) -> Array:
        if name == "f":
            return model.check_values(result, k)[None].copy()
        return model.check_derivatives(result, len(parameters), k)

    try:
        result = call(slice(None))
    except _CONFUSIONS as error:
        confused = any(sign in str(error) for sign in (*_SCALARS_ONLY, "values to unpack"))
        if type(error) not in _CONFUSIONS:
            raise
        takes_rows = _works_on_numbers(model, function, systems, owners, parameters)
        if not (confused or takes_rows):
            raise
        raise TypeError(
            f"{name} cannot take a block of systems with {len(parameters)} parameters: it raised "
            f"{error!r}. {_BLOCKS}{_ELEMENTWISE}{_STACKED} {remedy(takes_rows)}"
        ) from error
    together = check(result, len(owners))
    mixing = ValueError(
        f"{name} mixes the systems of a block, or is random: its result for one system changes "
        f"with the others. {_BLOCKS}It must treat the rows independently: write g.sum(axis=-1, "
        f"keepdims=True) for g.sum(), and x[..., :1] for x[0]. {_STACKED} {remedy(True)}"
    )
    try:
        results = [check(call(slice(i, i + 1)), 1) for i in range(len(owners))]
    except _CONFUSIONS as error:
        if isinstance(error, IndexError) or "values to unpack" in str(error):
            raise mixing from error
        raise
    alone = np.concatenate(results, axis=1).astype(np.float64)
    size = np.abs(alone).max(axis=-1, keepdims=True, where=np.isfinite(alone), initial=0)
    close = np.abs(together - alone) <= size * _precision(together.dtype) ** 0.6
    if not (close | ~(np.isfinite(together) | np.isfinite(alone))).all():
        raise mixing
    return together.dtype


def _precision(dtype: np.dtype[Any]) -> float:
    return float(np.finfo(dtype if dtype.char in "ef" else np.float64).eps)


def _check_derivatives(model: CurveModel, systems: Systems, precision: float) -> None:
    """Warn where differences over two spacings agree with each other, and not with `jac`."""
    owners, parameters = _sample_points(systems)
    n, k = parameters.shape
    values, *given = model.answer(systems, owners, parameters).reshape(1 + n, k, model.m).copy()
    for j, derivative in enumerate(given):
        at, lower, upper = parameters[j], systems.lower[owners, j], systems.upper[owners, j]
        spacing = np.where(at == 0, 1, np.abs(at)) * precision**0.4
        slopes = []
        for step in (spacing, -3 * spacing):
            moved = parameters.copy()
            moved[j] = np.clip(at + step, lower, upper)
            slopes.append(
                (model.values(systems, owners, moved) - values) / (moved[j] - at)[:, None]
            )
        size, doubt, error = (
            np.abs(gap).max(axis=1, where=~np.isnan(slopes[0] + slopes[1]), initial=0)
            for gap in (slopes[0], slopes[0] - slopes[1], slopes[0] - derivative)
        )
        if ((doubt < 1e-3 * size) & (error > 0.02 * size)).any():
            warn(
                f"jac's derivative for parameter {j} (counting from 0) disagrees with differences "
                "of f, so the fits may be wrong; mend it, or leave jac out"
            )


def check_model(model: CurveModel, systems: Systems) -> float:
    """Raise unless the model fits these systems independently. Returns its values' precision."""
    precision = _precision(_check_rows_apart(model, "f", systems))
    if model.jac is not None:
        _check_rows_apart(model, "jac", systems)
        _check_derivatives(model, systems, precision)
    return precision
