"""The two places where NumPy puts stand-ins into real arrays, and a model can still be traced.

NumPy's two `polyval` functions make an array of a list of coefficients. They get an array of
objects. That of `numpy.polynomial` then adds its last row to a multiple of x, entry by entry, so a
model that calls it is traced again with each shared predictor as a WatchedArray.

`y += stand_in` cannot write into a real y, but Python binds the name y to whatever NumPy returns.
That is the same thing if nothing else refers to the array.
"""

import functools
import sys
from opcode import opmap
from types import FrameType
from typing import Any

import numpy as np


def in_polyval(frame: FrameType) -> bool:
    """Whether that frame runs one of NumPy's two `polyval` functions."""
    module = frame.f_globals.get("__name__", "")
    return frame.f_code.co_name == "polyval" and module.startswith("numpy.")


def sole_object(value: Any) -> Any:
    """The entry of an array that holds one object. Anything else is returned as it is."""
    if type(value) is np.ndarray and value.size == 1 and value.dtype.kind == "O":
        return value.item()
    return value


class WatchedArray(np.ndarray[Any, Any]):
    """A real array that is added to a lone object as a whole, and not entry by entry."""

    def __radd__(self, other: Any) -> Any:
        entry = sole_object(other)
        return super().__radd__(other) if entry is other else entry + self


def count_references(out: tuple[Any, ...], frame: FrameType) -> int | None:
    """Count the references to `out[0]`, if the frame applies an operator to a variable holding it.

    Only `__array_ufunc__` may call this, so that the references of the call itself never differ.
    """
    code = frame.f_code
    if code.co_code[frame.f_lasti] != opmap.get("BINARY_OP"):
        return None
    variables = frame.f_locals
    if not any(variables.get(name) is out[0] for name in code.co_varnames + code.co_cellvars):
        return None
    return sys.getrefcount(out[0])


class _Counter:
    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        return count_references(keywords["out"], sys._getframe(1))


@functools.cache
def _references_if_unshared() -> Any:
    """What `count_references` finds if one variable holds the array. Versions differ in that."""
    array: Any = np.zeros(2)
    array += _Counter()
    return array


def can_be_replaced(array: Any, references: int | None, m: int) -> bool:
    """Whether nothing but the variable that is being assigned can see those m doubles."""
    return (
        references is not None
        and references == _references_if_unshared()
        and type(array) in (np.ndarray, WatchedArray)
        and array.shape == (m,)
        and array.dtype == np.float64
        and array.flags.owndata
        and array.flags.writeable
    )
