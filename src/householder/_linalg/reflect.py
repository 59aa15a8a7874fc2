"""Single Householder reflections, in the textbook's form."""

from typing import NamedTuple, SupportsIndex

import numpy as np
from numpy.linalg import LinAlgError
from numpy.typing import ArrayLike

from .._inputs.alignment import check_sides_order, labelled_axes
from .._inputs.arrays import Array, as_array, working_type
from .._inputs.shapes import match_sides
from .._kernels.entry import calls


class Reflector(NamedTuple):
    """The result of `reflector`: U = I - 2ωωᴴ sends the vector to `beta` times e₁.

    Attributes
    ----------
    omega : ndarray, shape (..., m)
        Unit vectors.
    beta : ndarray, shape (...)

    Examples
    --------
    >>> print(hh.reflector([3, 4]).beta)
    -5.0
    """

    omega: Array
    beta: Array


def reflector(x: ArrayLike, *, workers: SupportsIndex | None = None) -> Reflector:
    """Find the reflection that sends each vector to a multiple of e₁.

    With γ = ‖x‖ times the sign or phase of x₀ (+1 at zero), ω is x + γe₁ at unit length and
    `beta` is -γ. A zero vector gives ω = e₁.

    Parameters
    ----------
    x : array_like, shape (..., m)
        The vectors.
    workers : int, optional
        The most threads to use.

    Returns
    -------
    Reflector
        The named tuple ``(omega, beta)``.

    Examples
    --------
    >>> hh.reflector([3, 4]).omega * np.sqrt(5)
    array([2., 1.])
    """
    x = as_array(x, "x")
    if x.ndim == 0:
        raise LinAlgError("x must have shape (..., m), but its shape is ()")
    dtype, batch = working_type(x.dtype, x.dtype), x.shape[:-1]
    omega, beta = np.empty(x.shape, dtype), np.empty(batch, dtype)
    calls.reflector(dtype, batch, x.shape[-1], workers, x=x, omega=omega, beta=beta)
    return Reflector(omega, beta)


def reflect(
    omega: ArrayLike,
    c: ArrayLike,
    *,
    vector: bool | None = None,
    workers: SupportsIndex | None = None,
) -> Array:
    """Multiply by U = I - 2ωωᴴ without forming it.

    Parameters
    ----------
    omega : array_like, shape (..., m)
        Unit vectors, as from `reflector`.
    c : array_like, shape (..., m) or (..., m, k)
        What to reflect.
    vector : bool, optional
        Whether `c` holds vectors. By default it does if it is 1-D or has as many axes as `omega`.
    workers : int, optional
        The most threads to use.

    Returns
    -------
    ndarray, shape (..., m) or (..., m, k)

    Examples
    --------
    >>> hh.reflect(hh.reflector([3, 4]).omega, [3, 4]).round(9) + 0
    array([-5.,  0.])
    """
    rows, given_c = labelled_axes(omega, "omega"), c
    omega, c = as_array(omega, "omega"), as_array(c, "c")
    if omega.ndim == 0:
        raise LinAlgError(f"omega must have shape (..., m), not () (c has shape {c.shape})")
    names = (f"U, from omega of shape {omega.shape},", "c")
    batch, vector = match_sides(omega.shape + omega.shape[-1:], c.shape, vector, names)
    check_sides_order(rows, given_c, vector, "c")
    m, dtype = omega.shape[-1], working_type(omega.dtype, c.dtype)
    sides = () if vector else c.shape[-1:]
    result = np.empty((*batch, m, *sides), dtype)
    calls.apply(
        "reflect", dtype, batch, m, min(m, 1), 1 if vector else sides[0], workers, a=omega, b=c,
        x=result, vector=vector,
    )  # fmt: skip
    return result
