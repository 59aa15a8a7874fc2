"""The typed arguments of the fits' entry points in calls.pyx. Each mirrors a struct of a request.

Arrays broadcast against the shape of the fits: the batch, and then any axis of groups or windows.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

_SINGLE_EPSILON = float(np.finfo(np.float32).eps)


class RankRule(NamedTuple):
    """How the rank of each fit is decided. The default is that of `fit`."""

    rcond: float = -1.0  # negative to judge the columns at unit length
    min_rows: int = 0  # a fit with fewer usable rows gets NaN and rank 0
    epsilon: float = 0.0  # of the arithmetic that made the rows, if that was coarser
    entry_rounding: float = 0.0  # if positive, only the entries are that coarse, and by so much
    drops_noise: bool = False  # columns of rounding noise count as zero, as in `lstsq`
    entries: Array | None = None  # for that, if the rows are a partial QR: those behind it
    least_ranks: Array | None = None  # those of the rows without their weights

    def for_single_entries(self) -> "RankRule":
        """The same rule for double-precision kernels on entries that were given in single.

        The rank ends where single precision's does. A heavy row repeats others if it differs from
        them by the rounding of the entries: half an epsilon of its own, and as much of theirs.
        """
        return self._replace(epsilon=_SINGLE_EPSILON, entry_rounding=_SINGLE_EPSILON)


DEFAULT_RULE = RankRule()


class Groups(NamedTuple):
    """Runs of rows, the same in every series. All the arrays are contiguous and of type intp."""

    starts: Array
    sizes: Array
    sequence: Array  # the order in which to give them to the lanes
    piece: int = 0  # if not 0, they are long, and are best cut into parts of so many rows
    row_index: Array | None = None  # the order of the rows in which they are runs


class Decay(NamedTuple):
    """How the rows of a window lose weight with age. The rows must have weights."""

    halflife: float  # in the units of `times`, or else in rows
    times: Array | None = None  # contiguous int64 or float64, in the order of the windows' runs
    relative: bool = False  # scale up each window's sums of squares by as much as all its rows aged


class Windows(NamedTuple):
    """A trailing window for each row: of one length, or each from its own first row."""

    length: int  # of each window; with `firsts`, of the longest segment
    warm_up: int  # a window that spans no more rows than this is NaN
    firsts: Array | None = None
    segments: Groups | None = None  # with `firsts`: runs of windows that all hold the run's start
    decay: Decay | None = None

    @property
    def row_index(self) -> Array | None:
        """The order of the rows in which the windows are runs, if it is not their own."""
        return None if self.segments is None else self.segments.row_index


class Coefficients(NamedTuple):
    """A fit as the second pass takes it."""

    x: Array
    cov_factor: Array | None = None  # W, where WWᴴ is the covariance for unit variance
    axis: Array | None = None  # of a polynomial: the middle and scale to which x and W refer


class Outputs(NamedTuple):
    """The arrays that a fit fills. It computes nothing for one that is None."""

    x: Array
    rss: Array | None = None
    rank: Array | None = None
    nobs: Array | None = None
    errors: Array | None = None
    covariance: Array | None = None
    unscaled_errors: bool = False  # take the weights as 1 / σ²
    unscaled_covariance: bool = False
    error_floors: Array | None = None  # the least errors that rounding allows a nearly exact fit
    cov_factor: Array | None = None
    centred: Coefficients | None = None  # a polynomial as it was fitted, on its own axis
    point_variances: Array | None = None  # |aW|² at each window's last row
    eliminated: Array | None = None  # flags, only ever set, of fits whose weights were stiff
    # If given, it flags the fits that lose digits to the center, and only those get `centred`.
    cancelling: Array | None = None


class Sandwich(NamedTuple):
    """A sandwich form of the covariance, and the arrays that get it."""

    power: int  # of 1 - leverage, by which each row's term is divided
    corrects_dof: bool  # multiply by nobs / (nobs - rank)
    usual_errors: Array  # they give it its units, and may be `errors` itself
    nobs: Array
    rank: Array
    errors: Array | None
    covariance: Array | None
    callers_cov_factor: Array | None  # if the fit's own is on a polynomial's centred axis
    doubtful: Array | None  # of shape (..., 1): gets 1 for each fit with an error near to rounding
    lags: int = 0  # of Newey and West's form; negative for their rule on each fit's number of rows
    factor: Array | None = None  # with `covariance`: gets a factor of it, in the fit's own basis


class Tables(NamedTuple):
    """What the second pass needs of each row of a design that many series share.

    All but `used` are of the working type.
    """

    design: Array  # (m, n): the rows, or a polynomial's powers
    # (m, n): a sandwich's terms for residuals of 1, in `units`. They are scores for a covariance
    # and influences for errors alone.
    terms: Array | None = None
    units: Array | None = None  # (n,)
    used: Array | None = None  # (m,): False for a row that adds nothing, whatever it holds
    # With no lags, these may take the place of the terms: their squares for errors alone, and for a
    # real covariance the upper triangle of their products, row by row.
    products: Array | None = None


class FoldTarget(NamedTuple):
    """A shared triangle's part in `fold_series`."""

    packed: Array  # the factors of the triangle, with the new rows below it
    tau: Array
    roots: Array | None  # by which the new rows are multiplied; only the last target may lack them
    earlier: Array
    vectors: Array
    rough: bool  # half the digits of each residual's length are enough


class Iterating(NamedTuple):
    """The limits of an iterative fit, and the arrays that say how it ended."""

    span: tuple[int, int]  # the systems to do now, counted in C order
    max_iter: int
    tol: float
    converged: Array | None
    iterations: Array | None
