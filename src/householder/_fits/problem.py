"""A checked fitting problem: the kernels' two passes over its rows, and how to cut it up."""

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
    PENDING,
    Coefficients,
    Groups,
    Outputs,
    RankRule,
    Sandwich,
    Windows,
)
from .._runtime.blocks import Block, blocks, part
from .light_rows import LIGHT_RATIO, in_double, mend_errors, rests_on_light_rows, solve_by_basis
from .result import LAID_OUT_AS_Y, Fit, arrays_of
from .rows import Rows, values_of
from .stiffness import STIFF_RATIO, find_stiff

if TYPE_CHECKING:
    from .._kernels.entry.calls import Report

_COUNT = np.dtype(np.int64)
_BYTES_PER_ENTRY = 16  # of a result in double precision
_ONE_FOLD = 64  # rows, as FEWEST_BLOCK_ROWS
_FEWEST_SHARING = 8  # series, below which one design is never factored for them all
_WIDEST_BASIS = 48  # columns; beyond that, a basis of rows takes far too long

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

    def fitted(self, *, stderr: bool = False, cov: bool = False) -> Fit:
        """The results of the first pass, in arrays of their own."""
        fit = self.empty_fit(stderr=stderr, cov=cov)
        self.first_pass(self.outputs(fit))
        return fit

    def first_pass(self, out: Outputs) -> "Report":
        """Fit the rows. Single precision repeats in double the fits that it cannot be sure of."""
        report = self._solve_under_any_weights(out)
        if self.ridge is not None and self.rule.rcond < 0 and self.rows.dtype.char in "fF":
            # Only the double-precision kernels keep the rank that a faint ridge gives.
            assert out.rank is not None
            if out.rank.min(initial=self.rows.n) < self.rows.n:
                self._refit_in_double(np.asarray((out.rank > 0) & (out.rank < self.rows.n)), out)
        return report

    def _solve_under_any_weights(self, out: Outputs) -> "Report":
        """Fit the rows, and repeat with more care the fits whose weights are stiff."""
        rows = self.rows
        if rows.weights is None or self.counts is not None:
            return self._solve_at_full_rank(out)
        single, may_drift = rows.dtype.char in "fF", self._may_drown_light_rows
        if not (single or may_drift):
            return self._solve_at_full_rank(out)
        if self.decays:
            report = self._solve_at_full_rank(out)
            if (pending := np.asarray(out.rank == PENDING)).any():
                self._refit_in_double(pending, out)
            return report
        eliminated = np.zeros(self.shape, bool)
        report = self._solve_at_full_rank(out._replace(eliminated=eliminated))
        if single and eliminated.any():
            stiff = find_stiff(rows, STIFF_RATIO, self.groups, self.windows)
            if stiff is not None:
                self._refit_in_double(np.asarray(stiff & eliminated), out)
        if may_drift and (self._has_one_set_of_weights or eliminated.any()):
            light = rests_on_light_rows(self, LIGHT_RATIO)
            if (light := np.asarray(light & (eliminated | self._has_one_set_of_weights))).any():
                assert out.rank is not None and out.nobs is not None
                coefficients = Outputs(out.x, None, out.rank.copy(), out.nobs.copy())
                self._replace(by_basis=True)._refit_in_double(light, coefficients)
        return report

    @property
    def _has_one_set_of_weights(self) -> bool:
        assert self.rows.weights is not None
        weights = values_of(self.rows.weights)
        return all(
            n == 1 or not step for n, step in zip(weights.shape[:-1], weights.strides, strict=False)
        )

    @property
    def _may_drown_light_rows(self) -> bool:
        """Whether the rows may be reduced in a way that slowly drifting weights defeat.

        Those are several folds in turn, and the reflections of a shared design.
        """
        rows = self.rows
        if rows.m <= _ONE_FOLD and (
            math.prod(rows.batch) < _FEWEST_SHARING or math.prod(self._designs()) > 1
        ):
            return False
        is_design = not (self.each or self.is_polynomial)
        return is_design and rows.is_weighted and 1 < rows.n <= min(rows.m, _WIDEST_BASIS)

    def _refit_in_double(self, unsure: Array, out: Outputs) -> None:
        """Overwrite the `unsure` fits. The blocks, and so the routes, depend on shapes alone."""
        n, axes = self.rows.n, len(self.shape)
        squares = sum(
            result is not None for result in (out.covariance, out.cov_factor, out.centred)
        )
        size = _BYTES_PER_ENTRY * (3 * n + 4 + squares * n * n)
        for block, piece in self.parts(size):
            whole = (*block, slice(None)) if block and self.is_rolling else block
            if not (chosen := part(unsure, whole, 0)).any():
                continue
            copies: list[tuple[Array, Array]] = []
            in_double(piece)._solve_at_full_rank(_zeros_in_double(out, whole, axes, copies))
            with np.errstate(all="ignore"):  # they may be out of single precision's range
                for view, copy in copies:
                    where = chosen.reshape(chosen.shape + (1,) * (view.ndim - axes))
                    shared = tuple(axis for axis in range(axes) if view.shape[axis] == 1)
                    np.copyto(view, copy, "same_kind", where.all(shared, keepdims=True))

    def _solve_at_full_rank(self, out: Outputs) -> "Report":
        """Fit the rows, and judge a short rank again without the weights.

        Weights change neither the rank nor which coefficients it determines, but they blur both.
        """
        report = self.solve(out)
        errors = self.ridge is None and not (out.errors is None and out.covariance is None)
        blurred = self._find_blurred() if errors else None
        if not ((report["short_rank"] or blurred is not None) and self.weights_may_hide_rank):
            return report
        assert out.rank is not None
        rank, free = self._judge_without_weights(out, errors)
        if (rank > out.rank).any():
            report = self._replace(rule=self.rule._replace(least_ranks=rank)).solve(out)
        if errors:
            agreed = np.asarray(rank == out.rank)[..., None]
            if not self.is_polynomial and self.rows.dtype.char in "dD":
                judged = self._replace(rule=self.rule._replace(least_ranks=rank))
                mend_errors(
                    judged, out, agreed & ~free, np.asarray(blurred is not None and blurred)
                )
            free = free & agreed
            if out.errors is not None:
                out.errors[free] *= np.nan
            if out.covariance is not None:
                out.covariance[free[..., None] | free[..., None, :]] *= np.nan
        return report

    def _find_blurred(self) -> Array | None:
        """The windows whose weights are so far apart that W's rounding may show in the errors."""
        if self.windows is None or self.rows.dtype.char in "fF":
            return None
        return find_stiff(self.rows, LIGHT_RATIO**2, None, self.windows)

    @property
    def weights_may_hide_rank(self) -> bool:
        """False for mere flags, and under `rcond`, which is meant to judge the weighted rows."""
        return (self.rows.is_weighted or self.decays) and self.rule.rcond < 0

    def _judge_without_weights(self, out: Outputs, errors: bool) -> tuple[Array, Array]:
        """The ranks without the weights and, for `errors`, which coefficients are undetermined.

        A design is judged once for all its complete series. Others matter only at a short rank.
        """
        assert out.rank is not None
        designs = self.shape if self.each or self.counts is not None else self._designs()
        if designs == self.shape:
            return self._fit_without_weights(errors)[:2]
        design = self._part(tuple(map(slice, designs)))._without_responses()
        rank, free, nobs = design._fit_without_weights(errors)
        if (complete := np.asarray(out.nobs == nobs)).all():
            return rank, free
        own_rank, own_free = out.rank, np.zeros((), bool)
        if (short := ~complete & (out.rank > 0) & (out.rank < self.rows.n)).any():
            found, own_free, _ = self._fit_without_weights(errors)
            own_rank, own_free = np.where(short, found, own_rank), own_free & short[..., None]
        return np.where(complete, rank, own_rank), np.where(complete[..., None], free, own_free)

    def without_weights(self) -> "Problem":
        """The same problem with 1 for every positive weight, and no half-life."""
        windows = None if self.windows is None else self.windows._replace(decay=None)
        rows = self.unweighted or self.rows.unweighted()
        return self._replace(rows=rows, windows=windows, by_basis=False)

    def without_repeats(self) -> "Problem":
        """A problem with the same covariance factors, and one fit for each that series share."""
        if (shape := self.matrices()) == self.shape:
            return self
        return self._part(tuple(map(slice, shape)))._without_responses()

    def parts(self, size: int) -> Iterator[tuple[Block, "Problem"]]:
        """Blocks of the problem for scratch of `size` bytes a fit. A series' windows stay whole."""
        shape = self.shape[:-1] if self.is_rolling else self.shape
        for block in blocks(shape, size * self.rows.m if self.is_rolling else size):
            yield block, self._part(block) if block else self

    def _without_responses(self) -> "Problem":
        """The same problem with 0 for every y, so that no series' gaps speak for the others."""
        return self.with_rows(b=np.broadcast_to(np.float32(0), values_of(self.rows.b).shape))

    def _fit_without_weights(self, errors: bool) -> tuple[Array, Array, Array]:
        """Fit without the weights. Return the ranks, what is undetermined if asked, and nobs."""
        plain = self.without_weights()._replace(
            ridge=None, unscaled_errors=errors, unscaled_covariance=False, floors=None
        )
        if plain.rows.nan_policy == "propagate":
            plain = plain._without_responses()
        fit = plain.empty_fit(stderr=errors)
        plain.solve(plain.outputs(fit))
        return fit.rank, np.isnan(0 if fit.stderr is None else fit.stderr), fit.nobs

    def solve(self, out: Outputs) -> "Report":
        """Make one call to the entry point for this kind of problem."""
        rows, rule, workers, ridge = self.rows, self.rule, self.workers, self.ridge
        if self.by_basis:
            return solve_by_basis(self, out)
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
        return self._designs(self.ridge)

    def _designs(self, ridge: Array | None = None) -> Shape:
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
        return self._part(block), _part_of_fit(out, block, len(self.rows.batch))

    def _part(self, block: Block) -> "Problem":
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


def _zeros_in_double(out: Any, block: Block, axes: int, copies: list[tuple[Array, Array]]) -> Any:
    """Outputs like one block of `out`, in double precision. `copies` gains each pair of arrays."""
    if isinstance(out, Outputs | Coefficients):
        return type(out)(*(_zeros_in_double(field, block, axes, copies) for field in out))
    if not isinstance(out, np.ndarray):
        return out
    view = part(out, block, out.ndim - axes)
    wide = np.promote_types(view.dtype, float if view.dtype.kind in "fc" else bool)
    copies.append((view, np.zeros(view.shape, wide)))
    return copies[-1][1]
