"""A checked fitting problem: its calls to the kernels, and how to cut it up."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, SupportsIndex, TypeAlias

import numpy as np

from .._inputs.arrays import Array, real_type
from .._inputs.shapes import Shape
from .._kernels.entry import calls
from .._kernels.entry.arguments import (
    DEFAULT_RULE,
    Coefficients,
    Groups,
    Outputs,
    RankRule,
    Sandwich,
    Windows,
)
from .._runtime.blocks import Block, blocks, part
from .result import LAID_OUT_AS_Y, Fit, arrays_of
from .rows import Rows, values_of

if TYPE_CHECKING:
    from .._kernels.entry.calls import Report

_COUNT = np.dtype(np.int64)

# Takes an array and the number of its axes after the batch axes, and gives a view or a copy of it.
_View: TypeAlias = Callable[[Array, int], Array]


class Problem(NamedTuple):
    """All that the kernels need to know of a batch of linear fits, but for the results' arrays.

    It has at most one of `counts`, `center`, `groups` and `windows`.
    """

    rows: Rows
    workers: SupportsIndex | None
    # If the rows are a partial QR: the same without weights, which cannot be taken off it later,
    unweighted: Rows | None = None
    counts: Array | None = None  # and how many observations they stand for.
    center: float | None = None  # of a polynomial, whose abscissae are the rows' `a`
    groups: Groups | None = None
    windows: Windows | None = None
    ridge: Array | None = None
    rule: RankRule = DEFAULT_RULE
    unscaled_errors: bool = False
    unscaled_covariance: bool = False
    # Shaped like the errors. For each fit whose residual comes near to rounding, the first pass
    # writes there how far one rounding of the terms could move each coefficient.
    floors: Array | None = None
    by_basis: bool = False  # fold the rows as weighted windows do

    @property
    def each(self) -> Shape:
        """The shape of one series' fits: empty, or the number of its groups or windows."""
        if self.groups is not None:
            return self.groups.starts.shape
        return () if self.windows is None else (self.rows.m,)

    @property
    def shape(self) -> Shape:
        """The shape of all the fits."""
        return self.rows.batch + self.each

    @property
    def is_polynomial(self) -> bool:
        return self.center is not None

    @property
    def is_rolling(self) -> bool:
        return self.windows is not None

    @property
    def decays(self) -> bool:
        return self.windows is not None and self.windows.decay is not None

    @property
    def is_plain(self) -> bool:
        """Whether each system is fitted to all of its design's rows, as they stand."""
        rows = self.rows
        amended = rows.weights is not None or self.ridge is not None or self.is_polynomial
        return not (amended or self.each) and rows.nan_policy == "propagate"

    def with_rows(self, **changes: Any) -> "Problem":
        """The same problem with those fields of its rows replaced."""
        return self._replace(rows=self.rows._replace(**changes))

    def in_double(self, rule: RankRule | None = None) -> "Problem":
        """The same problem for the double-precision kernels, and under another rule if given."""
        return self._replace(rows=self.rows.in_double(), rule=rule or self.rule)

    def empty_fit(self, *, stderr: bool = False, cov: bool = False) -> Fit:
        """A Fit with room for the first pass's results."""
        shape, dtype, n = self.rows.batch + self.each, self.rows.dtype, self.rows.n
        real = real_type(dtype)
        return Fit(
            np.empty((*shape, n), dtype),
            np.empty(shape, real),
            np.empty(shape, _COUNT),
            np.empty(shape, _COUNT),
            np.empty((*shape, n), real) if stderr else None,
            np.empty((*shape, n, n), dtype) if cov else None,
        )

    def outputs(
        self,
        fit: Fit,
        cov_factor: Array | None = None,
        centred: Coefficients | None = None,
        point_variances: Array | None = None,
    ) -> Outputs:
        """The arrays of `fit`, and those further ones, as the kernels take them."""
        return Outputs(
            fit.coef, fit.rss, fit.rank, fit.nobs, fit.stderr, fit.cov, self.unscaled_errors,
            self.unscaled_covariance, self.floors, cov_factor, centred, point_variances,
        )  # fmt: skip

    @property
    def weights_may_hide_rank(self) -> bool:
        """False for mere flags, and under `rcond`, which is meant to judge the weighted rows."""
        return (self.rows.is_weighted or self.decays) and self.rule.rcond < 0

    def without_weights(self) -> "Problem":
        """The same problem with 1 for every positive weight, and no half-life."""
        windows = None if self.windows is None else self.windows._replace(decay=None)
        rows = self.unweighted or self.rows.unweighted()
        return self._replace(rows=rows, windows=windows, by_basis=False)

    def without_repeats(self) -> "Problem":
        """A problem with the same covariance factors, and one fit for each that series share."""
        if (shape := self.matrices()) == self.shape:
            return self
        return self.block(tuple(map(slice, shape))).without_responses()

    def parts(self, size: int) -> Iterator[tuple[Block, "Problem"]]:
        """Blocks of the problem for scratch of `size` bytes a fit. A series' windows stay whole."""
        shape = self.shape[:-1] if self.is_rolling else self.shape
        for block in blocks(shape, size * self.rows.m if self.is_rolling else size):
            yield block, self.block(block) if block else self

    def without_responses(self) -> "Problem":
        """The same problem with 0 for every y, so that no series' gaps speak for the others."""
        return self.with_rows(b=np.broadcast_to(np.float32(0), values_of(self.rows.b).shape))

    def solve(self, out: Outputs) -> "Report":
        """Make one call to the entry point for this kind of problem."""
        rows, rule, workers, ridge = self.rows, self.rule, self.workers, self.ridge
        if self.windows is not None:
            return calls.fit_rolling(rows, rule, out, workers, ridge, self.windows)
        if self.counts is not None:
            return calls.fit_partial_qr(
                rows, rule, out, workers, self.counts, ridge=ridge, stiff=rows.weights is not None
            )
        return calls.fit(rows, rule, out, workers, ridge, self.center, self.groups)

    def second_pass(
        self,
        fits: Coefficients,
        residuals: Array | None = None,
        leverage: Array | None = None,
        sandwich: Sandwich | None = None,
    ) -> None:
        """Fill those results. A rolling fit's `leverage` must hold its point variances."""
        rows = self.rows
        if not self.is_rolling:
            calls.diagnose(
                rows, fits, self.workers, self.center, self.groups, residuals=residuals,
                leverage=leverage, sandwich=sandwich,
            )  # fmt: skip
            return
        # Each row is a system of its own, with its window's coefficients.
        rows = _viewed(
            rows, lambda array, core: array[..., None, :] if core == 2 else array[..., None]
        )
        residuals, leverage = (None if a is None else a[..., None] for a in (residuals, leverage))
        calls.diagnose(
            rows._replace(batch=self.shape, m=1), fits, self.workers, residuals=residuals,
            leverage=leverage, point_variances=leverage,
        )  # fmt: skip

    def residuals_of(self, coef: Array, axis: Array | None = None) -> Array:
        """The residuals of those coefficients, with the rows last; 0 for rows in no group."""
        residuals = np.zeros((*self.rows.batch, self.rows.m), self.rows.dtype)
        self.second_pass(Coefficients(coef, None, axis), residuals)
        return residuals

    def matrices(self) -> Shape:
        """The fits' shape, with 1 along the axes on which the weighted design repeats."""
        if self.each or self.rows.nan_policy != "propagate" or self.is_polynomial:
            return self.shape
        return self.designs(self.ridge)

    def designs(self, ridge: Array | None = None) -> Shape:
        """The batch's shape, with 1 along the axes on which `a`, the weights and `ridge` repeat."""
        rows, batch, design_core = self.rows, self.rows.batch, 1 if self.is_polynomial else 2
        lengths = [min(length, 1) for length in batch]
        for gappy, core in ((rows.a, design_core), (rows.weights, 1), (ridge, 1)):
            for array in () if gappy is None else gappy if isinstance(gappy, tuple) else (gappy,):
                for axis in range(core - array.ndim, 0):
                    if array.strides[axis - core] and array.shape[axis - core] != 1:
                        lengths[axis] = batch[axis]
        return tuple(lengths)

    def pieces(self, out: Fit, shape: Shape, size: int) -> Iterator[tuple["Problem", Fit]]:
        """Blocks of the problem and of `out`, for scratch of `size` bytes at each index of `shape`.

        Axes on which `shape` has length 1 stay whole, and so do a series' windows.
        """
        if self.is_rolling:
            shape, size = shape[:-1], size * math.prod(self.each)
        for cuts in blocks(shape, size):
            if not cuts:
                yield self, out
                return
            block = tuple(cut if n > 1 else slice(None) for cut, n in zip(cuts, shape, strict=True))
            yield self.piece(out, block)

    def piece(self, out: Fit, block: Block) -> tuple["Problem", Fit]:
        """Views of one block of the problem and of `out`; both themselves for an empty block."""
        if not block:
            return self, out
        return self.block(block), _part_of_fit(out, block, len(self.rows.batch))

    def block(self, block: Block) -> "Problem":
        series, groups = block[: len(self.rows.batch)], self.groups
        batch = tuple(len(range(n)[cut]) for cut, n in zip(series, self.rows.batch, strict=True))
        whole = (*block, slice(None)) if self.is_rolling else block
        return self._with_views(lambda array, core: part(array, series, core), batch)._replace(
            counts=None if self.counts is None else part(self.counts, series, 0),
            groups=None if groups is None else _some_groups(groups, block[-1]),
            ridge=None if self.ridge is None else part(self.ridge, whole, 1),
            floors=None if self.floors is None else part(self.floors, whole, 1),
        )

    def _with_views(self, view: _View, batch: Shape) -> "Problem":
        design_core, unweighted = 1 if self.is_polynomial else 2, self.unweighted
        return self._replace(
            rows=_viewed(self.rows, view, design_core)._replace(batch=batch),
            unweighted=unweighted and _viewed(unweighted, view)._replace(batch=batch),
        )

    def gathered(self, index: tuple[Array, ...]) -> "Problem":
        """Copies of the listed series, along one axis and with no floors. Shared rows stay."""
        batch, counts, ridge = self.rows.batch, self.counts, self.ridge

        def gather(array: Array, core: int) -> Array:
            if array.ndim <= core:
                return array
            whole = np.broadcast_to(array, batch + array.shape[-core:])
            return whole[index] if any(whole.strides[: len(batch)]) else whole[(0,) * len(batch)]

        each_ridge = (*self.shape, self.rows.n)
        return self._with_views(gather, index[0].shape)._replace(
            counts=None if counts is None else np.broadcast_to(counts, batch)[index],
            ridge=None if ridge is None else np.broadcast_to(ridge, each_ridge)[index],
            floors=None,
        )


def _viewed(rows: Rows, view: _View, design_core: int = 2) -> Rows:
    """The rows, with `view` applied to each of their arrays."""

    def both(gappy: Any, core: int) -> Any:
        if isinstance(gappy, tuple):
            return tuple(view(array, core) for array in gappy)
        return None if gappy is None else view(gappy, core)

    return rows._replace(
        a=both(rows.a, design_core), b=both(rows.b, 1), weights=both(rows.weights, 1)
    )


def _some_groups(groups: Groups, cut: slice) -> Groups:
    kept, sequence = range(len(groups.starts))[cut], groups.sequence
    sequence = sequence[(sequence >= kept.start) & (sequence < kept.stop)] - kept.start
    return groups._replace(starts=groups.starts[cut], sizes=groups.sizes[cut], sequence=sequence)


def _part_of_fit(fit: Fit, block: Block, series_axes: int) -> Fit:
    views: dict[str, Any] = {}
    for name, array in arrays_of(fit).items():
        index: Any = (*block[: series_axes if name in LAID_OUT_AS_Y else None], ...)
        views[name] = array[index]
    return replace(fit, **views)
