"""Names the tasks of a lazy call, so that two calls share a key only if they are the same call.

Dask's own tokens pass over parts of some objects, such as the offset of a slice or the order of
an array in memory. Here a value counts by its content only if all of that can be read. Any other
gets a name that nothing else has, which costs at most the sharing of two equal calls.
"""

import hashlib
import sys
import uuid
from collections.abc import Iterator
from functools import partial
from types import FunctionType
from typing import Any

import dask.array as da
import numpy as np

# Their `repr` tells all. Types must match exactly, since a subclass may hold more.
_SCALARS = (type(None), bool, int, float, complex, str, bytes)


def key(label: str, *values: Any) -> str:
    """The name for tasks that depend on `values` alone. It is the same in every process."""
    digest = hashlib.sha256()
    for piece in _pieces(values):
        data = piece.encode() if isinstance(piece, str) else piece
        digest.update(b"%d:" % len(data))  # so that no piece runs into the next
        digest.update(data)
    return f"{label}-{digest.hexdigest()[:32]}"


def _is_fixed_code(value: Any) -> bool:
    """A user's function is not: it may read anything, and that may have changed since."""
    if not isinstance(value, FunctionType | type):
        return False
    module = str(value.__module__)
    return (
        module.partition(".")[0] in ("householder", "builtins")
        and getattr(sys.modules.get(module), value.__qualname__, None) is value
    )


def _pieces(value: Any) -> Iterator[Any]:
    """Text and bytes from which the value could be made again, or else something random."""
    kind = type(value)
    yield kind.__qualname__
    if kind in _SCALARS:
        yield repr(value)
    elif _is_fixed_code(value):
        yield f"{value.__module__}.{value.__qualname__}"
    elif isinstance(value, tuple | list) and _is_fixed_code(kind):
        yield str(len(value))
        for member in value:
            yield from _pieces(member)
    elif kind is dict:
        yield from _pieces(list(value.items()))
    elif kind is partial:
        yield from _pieces((value.func, value.args, value.keywords))
    elif kind is da.Array:
        yield from _pieces((value.name, value.chunks, repr(value.dtype)))
    elif kind is np.ma.MaskedArray:
        yield from _pieces((value.data, value.mask))
    elif _is_plain_array(value):
        yield repr((value.dtype, value.shape))
        yield np.ascontiguousarray(value).reshape(-1).view(np.uint8) if value.nbytes else b""
    else:
        yield uuid.uuid4().hex


def _is_plain_array(value: Any) -> bool:
    """Whether it is an array or scalar of NumPy's whose bytes are its values, and not pointers."""
    exact = type(value) is np.ndarray or (
        isinstance(value, np.generic) and type(value) is value.dtype.type
    )
    return exact and not value.dtype.hasobject
