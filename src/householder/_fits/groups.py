"""One fit for each group of rows."""

from typing import SupportsFloat, SupportsIndex

import numpy as np
from numpy.linalg import LinAlgError
from numpy.typing import ArrayLike

from .._inputs.alignment import BARE, check_ridge_of_each
from .._inputs.arrays import Array
from .._inputs.kept_labels import spelt_out
from .._inputs.labels import find_groups
from .._kernels.entry.arguments import Groups
from .group_by_group import fit_group_by_group, pays_by_group
from .model import AnyErrors, Model, check_ridge, match_ridge, run_fit
from .problem import Problem
from .result import LAID_OUT_AS_Y, Fit, arrays_of
from .rows import NanPolicy, Rows, check_rows, shape_of
from .undetermined import Undetermined

_FEWEST_PIECE_ROWS = 128  # for each row of a piece's triangle, so that merging costs little
_MOST_PIECES = 256  # enough for the lanes of several threads


def tile_order(sizes: Array) -> Array:
    """The order in which to give groups of these sizes to the lanes."""
    if int(sizes.max(initial=0)) * len(sizes) <= 2 * sizes.sum():  # padding costs less than jumps
        return np.arange(len(sizes), dtype=np.intp)
    # A tile takes as long as its longest group, so those within a factor of two go together.
    return np.argsort(np.frexp(sizes)[1].astype(np.uint8), kind="stable")


def _fit_groups(
    rows: Rows, bounds: Array, order: Array | None, model: Model, workers: SupportsIndex | None
) -> Fit:
    """Fit the runs of rows between the `bounds`, once the rows are in that order."""
    starts, sizes = bounds[:-1], np.diff(bounds)
    if pays_by_group(rows, sizes):
        return fit_group_by_group(rows, bounds, order, model, workers)
    piece = max(_FEWEST_PIECE_ROWS * (rows.n + 1), rows.m // _MOST_PIECES)
    long = np.flatnonzero(sizes > 2 * piece)
    long_sizes, sizes[long] = sizes[long], 0
    groups = Groups(starts, sizes, tile_order(sizes), 0, order)
    result = run_fit(Problem(rows, workers, groups=groups), model)
    if len(long):  # whole, they would leave the other lanes idle, so their pieces are reduced first
        if (ridge := check_ridge(model, rows.n)) is not None:
            ridge = np.broadcast_to(match_ridge(rows, ridge, sizes.shape)[1], result.coef.shape)
            model = model._replace(ridge=ridge[..., long, :])
        groups = Groups(starts[long], long_sizes, np.arange(len(long), dtype=np.intp), piece, order)
        pieced = run_fit(Problem(rows, workers, groups=groups), model, result)
        place = (slice(None),) * (result.rank.ndim - 1) + (long,)
        for name, values in arrays_of(pieced).items():
            if name not in LAID_OUT_AS_Y:
                getattr(result, name)[place] = values
    return result


def fit_groups(
    a: ArrayLike,
    y: ArrayLike,
    groups: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    ridge: ArrayLike = 0.0,
    nan_policy: NanPolicy = "propagate",
    min_rows: SupportsIndex | None = None,
    undetermined: Undetermined = "least_norm",
    axis: SupportsIndex = -1,
    rcond: SupportsFloat | None = None,
    stderr: AnyErrors = False,
    cov: AnyErrors = False,
    lags: SupportsIndex | None = None,
    residuals: bool = False,
    leverage: bool = False,
    r2: bool = False,
    workers: SupportsIndex | None = None,
) -> tuple[Array, Fit]:
    """Fit one model for each label, with rows in any order and groups of any size.

    Parameters
    ----------
    a : array_like, shape (rows, n)
        The design.
    y : array_like, shape (..., rows)
        One response, or several that share the design and the groups.
    groups : array_like, shape (rows,) or (rows, keys)
        Each row's label: a number, text, date, tuple or anything else that sorts. The labels of
        a table of keys (a frame, a MultiIndex, records) are tuples. Missing labels are refused.
    weights, ridge, nan_policy, min_rows, undetermined, axis, rcond, stderr, cov, lags, workers
        As in `fit`. A `ridge` with fewer axes than `coef` is the same for every label. For "HAC",
        time is the order of each group's own rows, and their number sets the default of `lags`.
    residuals, leverage, r2 : bool
        As in `fit`. The first two are in the order of the rows as given.

    Returns
    -------
    labels : ndarray
        The distinct labels, sorted.
    fit : Fit
        One system for each of them, so that `coef` has shape (..., labels, n).

    Examples
    --------
    >>> labels, result = hh.fit_groups(np.ones((4, 1)), [1, 10, 3, 20], ["a", "b", "a", "b"])
    >>> print(labels, result.coef.ravel())
    ['a' 'b'] [ 2. 15.]
    """
    rows = check_rows(a, y, weights, nan_policy, axis=axis, groups=groups)
    if len(shape_of(rows.a)) != 2:
        raise LinAlgError(
            f"fit_groups takes one design a of shape (rows, n), but a has shape {shape_of(rows.a)} "
            f"and y has shape {np.shape(y)}. Call it for each design"
        )
    found = find_groups(groups, rows.m)
    if type(ridge) not in BARE:
        labels = [*rows.labels, ("groups", spelt_out("the sorted groups", found.labels))]
        check_ridge_of_each(labels, ridge, len(rows.batch), "groups")
    model = Model(
        ridge, rcond, stderr, cov, min_rows, residuals, leverage, r2, False, undetermined, lags
    )
    return found.labels, _fit_groups(rows, found.bounds, found.order, model, workers)
