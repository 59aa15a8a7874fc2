"""One fit for each group of rows."""

from typing import Any

import numpy as np
from numpy.linalg import LinAlgError
from numpy.typing import ArrayLike

from .._inputs.arrays import Array
from .._inputs.labels import find_groups
from .model import Errors, Model, run_fit
from .result import Fit
from .rows import NanPolicy, Rows, check_rows_order, read_rows, shape_of

_FEWEST_PIECE_ROWS = 128  # for each row of a piece's triangle, so that merging costs little
_MOST_PIECES = 256  # enough for the lanes of several threads


def _as_groups(
    rows: Rows, starts: Array, sizes: Array, piece: int = 0
) -> tuple[Rows, dict[str, Any]]:
    """With a `piece`, the kernels reduce parts of so many rows to triangles first."""
    grouped = rows._replace(batch=sizes.shape, m=int(sizes.max(initial=0)))
    if piece or grouped.m * len(sizes) <= 2 * sizes.sum():  # padding costs less than jumping about
        sequence = np.arange(len(sizes), dtype=np.intp)
    else:  # a tile takes as long as its longest group, so those within a factor of two go together
        sequence = np.argsort(np.frexp(sizes)[1].astype(np.uint8), kind="stable")
    return grouped, {"groups": (starts, sizes, sequence, piece)}


def fit_groups(
    a: ArrayLike,
    y: ArrayLike,
    groups: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    ridge: ArrayLike = 0.0,
    nan_policy: NanPolicy = "propagate",
    min_rows: int | None = None,
    rcond: float | None = None,
    stderr: Errors = False,
    cov: Errors = False,
    workers: int | None = None,
) -> tuple[Array, Fit]:
    """Fit one model for each label, with rows in any order and groups of any size.

    Parameters
    ----------
    a : array_like, shape (rows, n)
        The design.
    y : array_like, shape (rows,)
        The response.
    groups : array_like, shape (rows,) or (rows, keys)
        Each row's label: a number, text, date, tuple or anything else that sorts. The labels of
        a table of keys (a frame, a MultiIndex, records) are tuples. Missing labels are refused.
    weights, ridge, nan_policy, min_rows, rcond, stderr, cov, workers
        As in `fit`.

    Returns
    -------
    labels : ndarray
        The distinct labels, sorted.
    fit : Fit
        One system for each of them.

    Examples
    --------
    >>> labels, result = hh.fit_groups(np.ones((4, 1)), [1, 10, 3, 20], ["a", "b", "a", "b"])
    >>> print(labels, result.coef.ravel())
    ['a' 'b'] [ 2. 15.]
    """
    rows = read_rows(a, y, weights, nan_policy)
    if rows.batch:
        weight_shape = () if rows.weights is None else shape_of(rows.weights)
        remedy = "Call it for each system"
        if weight_shape == (rows.m, 1):
            remedy = "Pass the weights as a vector, such as np.ravel(weights)"
        raise LinAlgError(
            f"fit_groups takes a of shape (rows, n) and y and weights of shape (rows,), but a has "
            f"shape {shape_of(rows.a)}, y {shape_of(rows.b)} and weights {weight_shape}. {remedy}"
        )
    labels, starts, order = find_groups(groups, rows.m)
    check_rows_order(a, y, weights, groups=groups)
    starts, sizes = starts[:-1], np.diff(starts)
    if np.ndim(ridge) > 1:
        ridge = np.broadcast_to(ridge, (len(labels), rows.n))
    model = Model(ridge, rcond, stderr, cov, min_rows)
    piece = max(_FEWEST_PIECE_ROWS * (rows.n + 1), rows.m // _MOST_PIECES)
    long = np.flatnonzero(sizes > 2 * piece)
    long_sizes, sizes[long] = sizes[long], 0
    grouped, job = _as_groups(rows, starts, sizes)
    result = run_fit(grouped, model, workers, row_index=order, **job)
    if len(long):  # whole, they would leave the other lanes idle
        grouped, job = _as_groups(rows, starts[long], long_sizes, piece)
        if np.ndim(ridge) > 1:
            model = model._replace(ridge=np.asarray(ridge)[long])
        pieced = run_fit(grouped, model, workers, row_index=order, **job)
        for name, values in vars(pieced).items():
            if values is not None:
                getattr(result, name)[long] = values
    return labels, result
