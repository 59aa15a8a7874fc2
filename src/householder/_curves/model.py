"""The user's model: which arguments it takes, and what the search calls if it is not traced."""

import inspect
from types import FunctionType

import numpy as np

from .._inputs.arrays import Array
from .._inputs.shapes import Shape
from .calls import Call, Function, Points
from .problem import Systems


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


def _plainly_takes(function: Function, count: int) -> bool:
    """Whether it is a Python function of just so many arguments. `inspect` is far slower."""
    if type(function) is not FunctionType:
        return False
    code = function.__code__
    starred = code.co_argcount < count and bool(code.co_flags & inspect.CO_VARARGS)
    return (code.co_argcount == count or starred) and not code.co_kwonlyargcount


def check_function(function: Function, name: str, n: int) -> None:
    """Raise unless the function can be called with x and n parameters."""
    if not callable(function):
        raise TypeError(f"{name} must be a function of (x, *coef), not {function!r}")
    if n == 0:
        raise ValueError("p0 is empty, but it needs a start for each parameter of f")
    if not _plainly_takes(function, 1 + n) and (signature := _signature(function)) is not None:
        try:
            signature.bind(*range(1 + n))
        except TypeError as error:
            raise TypeError(
                f"p0 has {n} parameter{'s' * (n != 1)}, but {name}{signature} cannot take x and so "
                f"many ({error}). Give p0 one entry for each parameter along its last axis; for "
                "starts that differ between systems, stack them, such as "
                "np.stack(np.broadcast_arrays(*starts), axis=-1)"
            ) from None


class CalledModel:
    """A model that Python calls, in blocks or singly, for the systems of one block.

    The methods take k points, with their parameters as n rows of k. `owners` gives the system to
    which each point belongs.
    """

    def __init__(self, f: Call, jac: Call | None, precision: float) -> None:
        self.f, self.jac, self.m = f, jac, f.user.m
        self.precision = precision  # the epsilon of its values
        self.gives_derivatives = jac is not None
        self.last_group: Points | None = None  # the latest points that shared a call

    def values(self, systems: Systems, owners: Array, parameters: Array) -> Array:
        if len(owners) > 1:
            self.last_group = Points(systems, owners.copy(), parameters.copy())
        values: Array = self.f(systems, owners, parameters)[0]
        return values

    def answer(self, systems: Systems, owners: Array, parameters: Array) -> Array:
        """The rows that the kernels read: the values, and below them each given derivative."""
        if self.jac is None:
            return self.values(systems, owners, parameters)
        rows = np.empty((1 + len(parameters), len(owners), self.m))
        rows[0] = self.values(systems, owners, parameters)
        rows[1:] = self.jac(systems, owners, parameters)
        return rows.reshape(-1, self.m)
