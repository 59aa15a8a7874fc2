"""Calls the user's f or jac: on a block of points, on blocks of one, or as SciPy does."""

from collections.abc import Callable, Iterable
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from .._inputs.arrays import Array
from .._inputs.containers import split_mask
from .problem import Systems

Function: TypeAlias = Callable[..., Any]
# How a tuple of one system's predictors is passed: with numbers for its constants, with arrays of
# length 1 for those, or stacked as one array, which is what SciPy makes of a tuple.
TupleForm: TypeAlias = Literal["numbers", "arrays", "stacked"]

EPSILON = 2.0**-52
CONFUSIONS = (TypeError, ValueError, IndexError, AttributeError)  # from arguments of a wrong kind
_DOUBLE = np.dtype(np.float64)
# What the math module says, in any version of Python
_MATH_ERRORS = (
    "math range error",
    "math domain error",
    "expected a positive input",
    "expected a nonnegative input",
    "expected a number in range",
)


class Points(NamedTuple):
    """k points, with their parameters as n rows of k. `owners` gives the system of each."""

    systems: Systems
    owners: Array
    parameters: Array

    def select(self, chosen: Array | slice) -> "Points":
        return Points(self.systems, self.owners[chosen], self.parameters[:, chosen])


class UserFunction(NamedTuple):
    function: Function
    name: Literal["f", "jac"]
    several: bool  # it takes x as a tuple
    m: int
    n: int

    @property
    def outputs(self) -> int:
        return 1 if self.name == "f" else self.n


class ShapeError(ValueError):
    """The result of f or jac has a shape that cannot be read."""


class DeclinedError(Exception):
    """One way of evaluation does not give the function's own values. The message says why.

    `kind` is the error for a user who asked for that way. `culprit` is "f" or "jac".
    """

    def __init__(self, kind: type[Exception], reason: str, culprit: str = "f") -> None:
        super().__init__(reason)
        self.kind, self.culprit = kind, culprit


def described(error: BaseException) -> str:
    """An error's type and the first line of its message."""
    return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]:.200}".rstrip(". :")


class Call:
    """A way to call f or jac. Called on points, it gives doubles of shape (outputs, k, m).

    The function only ever gets copies, so one that works in place harms nothing.
    """

    def __init__(self, user: UserFunction) -> None:
        self.user = user
        self.precision = EPSILON  # of the coarsest result so far

    def __call__(self, systems: Systems, owners: Array, parameters: Array) -> Array:
        raise NotImplementedError

    def _real(self, result: Any) -> Array:
        values, masked = (result, None) if type(result) is np.ndarray else split_mask(result)
        if values.dtype.kind not in "fiub":
            what = "None" if result is None else values.dtype
            raise TypeError(f"{self.user.name} must return real numbers, not {what}")
        if values.dtype.char in "ef":
            self.precision = max(self.precision, float(np.finfo(values.dtype).eps))
        return values if masked is None else np.where(masked, np.nan, values)


class BlockCall(Call):
    """One call for all the points, with each parameter as a column.

    A call that fails is repeated by `own`. If that works, the fault lies with the block, and the
    way is declined; otherwise the exception is the function's own. Only a `probe` takes every kind
    of exception for such a failure.
    """

    def __init__(self, user: UserFunction, own: Call | None = None, probe: bool = False) -> None:
        super().__init__(user)
        self.own = own
        self._failures = () if own is None else Exception if probe else CONFUSIONS

    def __call__(self, systems: Systems, owners: Array, parameters: Array) -> Array:
        user = self.user
        x = tuple(x.copy() if x.ndim == 1 else x[owners] for x in systems.predictors)
        try:
            result = user.function(x if user.several else x[0], *parameters[..., None].copy())
            read = self._values if user.name == "f" else self._derivatives
            return read(result, len(owners))
        except self._failures as error:
            failure = error
        assert self.own is not None
        self.own(systems, owners, parameters)
        if isinstance(failure, ShapeError):
            raise DeclinedError(ValueError, str(failure), user.name)
        reason = f"{user.name} cannot take a block of systems: it raised {described(failure)}"
        raise DeclinedError(TypeError, reason, user.name) from failure

    def _values(self, result: Any, k: int) -> Array:
        values = self._real(result)
        if values.shape != (k, self.user.m):
            raise ShapeError(
                f"f returned shape {values.shape} for a block, but must return (k, m), here "
                f"{(k, self.user.m)}"
            )
        if values.dtype != _DOUBLE or not values.flags.aligned:
            values = values.astype(np.float64)
        return values[None]

    def _derivatives(self, result: Any, k: int) -> Array:
        stacked = np.empty((self.user.n, k, self.user.m))
        listed = isinstance(result, list | tuple) or np.ndim(result) > 0
        columns = [self._real(column) for column in (result if listed else [result])]
        if not _fill(stacked, columns):
            raise ShapeError(
                f"jac must return {len(stacked)} arrays for a block, one for each parameter, that "
                f"broadcast to (k, m), here {stacked.shape[1:]}; it returned {len(columns)}, of "
                f"shapes {sorted({column.shape for column in columns})}"
            )
        return stacked


def _fill(stacked: Array, columns: list[Array]) -> bool:
    """Broadcast one column to each place along the first axis. Tells whether they fit."""
    try:
        for place, column in zip(range(len(stacked)), columns, strict=True):
            stacked[place] = column
    except ValueError:
        return False
    return True


class AloneCall(BlockCall):
    """A block of one for each point: the own values of a function that cannot take numbers."""

    def __call__(self, systems: Systems, owners: Array, parameters: Array) -> Array:
        results = np.empty((self.user.outputs, len(owners), self.user.m))
        for i in range(len(owners)):
            one = slice(i, i + 1)
            results[:, one] = super().__call__(systems, owners[one], parameters[:, one])
        return results


class SingleCall(Call):
    """A call for each point, as SciPy makes it: with numbers, and one system's x.

    A square result of jac is read as SciPy's matrix if it is an array, and as n arrays if it is a
    list or a tuple. `transposed` asks for the other reading.
    """

    def __init__(self, user: UserFunction, form: TupleForm, transposed: bool = False) -> None:
        super().__init__(user)
        self.form, self.transposed = form, transposed

    def _each_x(self, systems: Systems, owners: Array) -> Iterable[Any]:
        """One x for each point. They are copied all at once, which costs least."""
        k, m = len(owners), self.user.m
        tables = [x[None].repeat(k, 0) if x.ndim == 1 else x[owners] for x in systems.predictors]
        if not self.user.several:
            return tables[0]
        if self.form == "stacked":
            return np.stack([np.broadcast_to(x, (k, m)) for x in tables], axis=1)
        if self.form == "numbers":
            tables = [x if x.shape[1] == m else x[:, 0] for x in tables]
        return zip(*tables, strict=True)

    def __call__(self, systems: Systems, owners: Array, parameters: Array) -> Array:
        function, m, is_f = self.user.function, self.user.m, self.user.name == "f"
        shape, usual = (self.user.outputs, len(owners), m), (m,)
        results = values = np.empty((self.user.outputs, 0, m))
        # The range ends the loop, since an array takes long to find that it has ended.
        each = zip(self._each_x(systems, owners), *parameters, strict=False)
        for i, arguments in zip(range(len(owners)), each, strict=False):
            try:
                result = function(*arguments)
            except (ArithmeticError, ValueError) as error:
                if not _means_not_finite(error, systems, owners[i], parameters[:, i]):
                    raise
                result = np.full(m, np.nan) if is_f else [np.nan] * self.user.n
            if not i:  # not before, or it would add to the temporaries of a long series
                results = np.empty(shape)
                values = results[0]
            if not is_f:
                results[:, i] = self._derivatives(result)
            elif type(result) is np.ndarray and result.dtype is _DOUBLE and result.shape == usual:
                values[i] = result
            else:
                values[i] = self._values(result)
        return results

    def _values(self, result: Any) -> Array:
        values, m = self._real(result), self.user.m
        if values.shape not in ((m,), (), (1,), (1, m)):
            raise ShapeError(
                f"f returned shape {values.shape} for one system, but must return ({m},), a value "
                "for each row, or one number"
            )
        return values

    def _derivatives(self, result: Any) -> Array:
        m, n = self.user.m, self.user.n
        table = np.empty((n, m))
        if isinstance(result, list | tuple) and len(result) == n:
            columns = [self._real(column) for column in result]
        else:
            matrix = self._real(result.toarray() if hasattr(result, "toarray") else result)
            if matrix.shape == (m, n):
                return matrix if self.transposed else matrix.T
            columns = [matrix] if n == 1 or not matrix.ndim else list(matrix)
        if not _fill(table, columns):
            raise ShapeError(
                f"jac must return a matrix of shape {(m, n)}, or {n} arrays, one for each "
                f"parameter, that broadcast to ({m},); it returned {len(columns)}, of shapes "
                f"{sorted({column.shape for column in columns})}"
            )
        return table.T if self.transposed else table


def _means_not_finite(error: Exception, systems: Systems, owner: int, point: Array) -> bool:
    """Whether Python's arithmetic raised where NumPy's would not be finite.

    Our steps are not SciPy's, and unlike those they may end on a bound, where 1 / a or math.log(a)
    fails. Elsewhere at the start, the error is the function's own.
    """
    lower, upper = systems.lower[owner], systems.upper[owner]
    on_bound = bool((((point == lower) | (point == upper)) & (lower < upper)).any())
    if isinstance(error, ZeroDivisionError):
        return on_bound
    is_step = not np.array_equal(point, systems.start[owner])
    return str(error).startswith(_MATH_ERRORS) and (on_bound or is_step)
