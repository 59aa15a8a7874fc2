"""A checked fitting problem: the kernels' two passes over its rows, and how to cut it up."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from .._inputs.arrays import Array, Gappy, real_type
from .._inputs.shapes import Shape
from .._kernels.entry import calls
from .._runtime.blocks import Block, blocks, part
from .result import LAID_OUT_AS_Y, Fit, arrays_of
from .rows import Rows
from .stiffness import SINGLE_ENTRIES, find_stiff

if TYPE_CHECKING:
    from .._kernels.entry.calls import Report

_ON_ROWS = ("center", "groups", "row_index")  # of a job's keywords, those that say which rows
_BYTES_PER_ENTRY = 16  # of a result in double precision


class Problem(NamedTuple):
    """`each` is the shape of one series' fits, if it has several; `job` goes to the kernels.

    `floors` is shaped like the errors. For each fit whose residual comes near to rounding, the
    first pass writes there how far one rounding of the terms could move each coefficient.

    A summary's weights cannot be taken off its rows, so it brings `unweighted` rows of its own.
    """

    rows: Rows
    workers: int | None
    job: dict[str, Any]
    each: Shape = ()
    ridge: Array | None = None
    rule: Literal["fit", "lstsq"] = "fit"
    floors: Array | None = None
    unweighted: Rows | None = None

    @property
    def shape(self) -> Shape:
        return self.rows.batch + self.each

    @property
    def is_rolling(self) -> bool:
        return "window" in self.job

    @property
    def is_grouped(self) -> bool:
        return "groups" in self.job and not self.is_rolling

    @property
    def is_plain(self) -> bool:
        """Whether each system is fitted to all of its design's rows, as they stand."""
        rows = self.rows
        amended = rows.weights is not None or self.ridge is not None or "center" in self.job
        return not (amended or self.each) and rows.nan_policy == "propagate"

    def empty_fit(self, *, stderr: bool = False, cov: bool = False) -> Fit:
        shape, dtype, n = self.rows.batch + self.each, self.rows.dtype, self.rows.n
        real = real_type(dtype)
        return Fit(
            np.empty((*shape, n), dtype),
            np.empty(shape, real),
            np.empty(shape, np.int64),
            np.empty(shape, np.int64),
            np.empty((*shape, n), real) if stderr else None,
            np.empty((*shape, n, n), dtype) if cov else None,
        )

    def first_pass(self, out: Fit, **outputs: Any) -> "Report":
        """`outputs` are further arrays for the kernels to fill."""
        rows = self.rows
        if rows.weights is None or rows.dtype.char not in "fF" or "counts" in self.job:
            return self._solve_at_full_rank(out, **outputs)
        eliminated = np.zeros(self.shape, bool)
        report = self._solve_at_full_rank(out, eliminated=eliminated, **outputs)
        if eliminated.any() and (stiff := find_stiff(rows.weights, rows.m, self.job)) is not None:
            self._refit_in_double(np.asarray(stiff & eliminated), out, outputs)
        return report

    def _refit_in_double(self, stiff: Array, out: Fit, outputs: dict[str, Any]) -> None:
        """Overwrite the `stiff` fits. The blocks, and so the routes, depend on shapes alone."""
        n, axes = self.rows.n, len(self.shape)
        squares = (out.cov is not None) + (outputs.get("root") is not None) + ("centred" in outputs)
        size = _BYTES_PER_ENTRY * (3 * n + 4 + squares * n * n)
        shape = self.shape[:-1] if self.is_rolling else self.shape
        for block in blocks(shape, size * self.rows.m if self.is_rolling else size):
            whole = (*block, slice(None)) if block and self.is_rolling else block
            if not (chosen := part(stiff, whole, 0)).any():
                continue
            copies: list[tuple[Array, Array]] = []

            def widened(array: Any, whole: Block = whole, copies: Any = copies) -> Any:
                if array is None or isinstance(array, tuple):
                    return array and tuple(map(widened, array))
                view = part(array, whole, array.ndim - axes)
                wide = np.promote_types(view.dtype, float if view.dtype.kind in "fc" else bool)
                copies.append((view, np.zeros(view.shape, wide)))
                return copies[-1][1]

            piece = self._part(block) if block else self
            piece = piece._replace(
                rows=piece.rows._replace(dtype=np.promote_types(piece.rows.dtype, float)),
                job=piece.job | SINGLE_ENTRIES,
                floors=widened(self.floors),
            )
            fit = Fit(*map(widened, (out.coef, out.rss, out.rank, out.nobs, out.stderr, out.cov)))
            piece._solve_at_full_rank(fit, **{name: widened(a) for name, a in outputs.items()})
            with np.errstate(all="ignore"):  # they may be out of single precision's range
                for view, copy in copies:
                    where = chosen.reshape(chosen.shape + (1,) * (view.ndim - axes))
                    shared = tuple(axis for axis in range(axes) if view.shape[axis] == 1)
                    np.copyto(view, copy, "same_kind", where.all(shared, keepdims=True))

    def _solve_at_full_rank(self, out: Fit, **outputs: Any) -> "Report":
        """Weights change neither the rank nor which coefficients it determines, but they blur both.

        So a short rank is judged again without them.
        """
        report = self._solve(out, **outputs)
        if not (report["short_rank"] and self._weights_may_hide_rank):
            return report
        errors = self.ridge is None and not (out.stderr is None and out.cov is None)
        plain = self._fit_without_weights(errors)
        if (plain.rank > out.rank).any():
            report = self._solve(out, least_ranks=plain.rank, **outputs)
        if plain.stderr is not None:
            free = np.isnan(plain.stderr) & np.asarray(plain.rank == out.rank)[..., None]
            if out.stderr is not None:
                out.stderr[free] *= np.nan
            if out.cov is not None:
                out.cov[free[..., None] | free[..., None, :]] *= np.nan
        return report

    @property
    def _weights_may_hide_rank(self) -> bool:
        """`rcond` judges the weighted rows."""
        weights = self.rows.weights
        if weights is None or self.job.get("rcond", -1) >= 0:
            return False
        return values_of(weights).dtype.kind != "b"

    def _fit_without_weights(self, errors: bool) -> Fit:
        """Of each design once, with unscaled errors if asked."""
        designs = self if self.each else self._part(tuple(map(slice, self.matrices())))
        rows = designs.unweighted or designs.rows.unweighted()
        if rows.nan_policy == "propagate":  # one series' gaps must not speak for the others
            rows = rows._replace(b=np.broadcast_to(np.float32(0), values_of(rows.b).shape))
        job = designs.job | {"unscaled_errors": errors, "unscaled_covariance": False}
        plain = designs._replace(rows=rows, job=job, ridge=None, floors=None)
        fit = plain.empty_fit(stderr=errors)
        plain._solve(fit)
        return fit

    def _solve(self, out: Fit, **outputs: Any) -> "Report":
        rows, cov = self.rows, out.cov
        return calls.least_squares(
            self.rule, rows.dtype, rows.batch, rows.m, rows.n, 1, self.workers, a=rows.a, b=rows.b,
            weights=rows.weights, omit=rows.nan_policy != "propagate", ridge=self.ridge,
            x=out.coef, rss=out.rss, rank=out.rank, nobs=out.nobs, errors=out.stderr,
            covariance=None if cov is None else cov.reshape(*cov.shape[:-2], rows.n**2),
            error_floors=self.floors, **self.job, **outputs,
        )  # fmt: skip

    def second_pass(self, coef: Array, **arrays: Any) -> None:
        """`arrays` are fields of the kernels' RevisitRequest. Refining takes double precision."""
        rows, batch, m = self.rows, self.rows.batch, values_of(self.rows.b).shape[-1]
        where = {name: self.job[name] for name in _ON_ROWS if name in self.job}
        if self.is_rolling:  # each row is a system of its own, with its window's coefficients
            batch, m, where = (*batch, m), 1, {}
            rows = _viewed(
                rows, lambda array, core: array[..., None, :] if core == 2 else array[..., None]
            )
            arrays = {name: array[..., None] for name, array in arrays.items() if array is not None}
        dtype = np.promote_types(rows.dtype, np.float64) if "epsilon" in arrays else rows.dtype
        calls.revisit(
            dtype, batch, m, rows.n, self.workers, a=rows.a, b=rows.b, weights=rows.weights,
            omit=rows.nan_policy != "propagate", x=coef, **where, **arrays,
        )  # fmt: skip

    def matrices(self) -> Shape:
        """Its shape, with 1 along the axes on which the weighted design repeats."""
        rows, batch = self.rows, self.shape
        if self.each or rows.nan_policy != "propagate" or "center" in self.job:
            return batch
        lengths = [min(length, 1) for length in batch]
        for gappy, core in ((rows.a, 2), (rows.weights, 1), (self.ridge, 1)):
            for array in () if gappy is None else gappy if isinstance(gappy, tuple) else (gappy,):
                for axis in range(core - array.ndim, 0):
                    if array.strides[axis - core] and array.shape[axis - core] != 1:
                        lengths[axis] = batch[axis]
        return tuple(lengths)

    def pieces(self, out: Fit, shape: Shape, size: int) -> Iterator[tuple["Problem", Fit]]:
        """Blocks of it and of `out`, for scratch of `size` bytes at each index of `shape`.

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
        return self._part(block), _part_of_fit(out, block, len(self.rows.batch))

    def _part(self, block: Block) -> "Problem":
        series, job, each = block[: len(self.rows.batch)], self.job, self.each
        batch = tuple(len(range(n)[cut]) for cut, n in zip(series, self.rows.batch, strict=True))
        if "counts" in job:
            job = job | {"counts": part(job["counts"], series, 0)}
        if self.is_grouped:
            starts, sizes, sequence, length = job["groups"]
            kept = range(len(starts))[block[-1]]
            sequence = sequence[(sequence >= kept.start) & (sequence < kept.stop)] - kept.start
            job = {**job, "groups": (starts[block[-1]], sizes[block[-1]], sequence, length)}
            each = (len(kept),)
        whole = (*block, slice(None)) if self.is_rolling else block
        ridge = None if self.ridge is None else part(self.ridge, whole, 1)
        floors = None if self.floors is None else part(self.floors, whole, 1)
        piece = self._with_views(lambda array, core: part(array, series, core), batch)
        return piece._replace(job=job, each=each, ridge=ridge, floors=floors)

    def _with_views(self, view: Any, batch: Shape) -> "Problem":
        design_core, unweighted = 1 if "center" in self.job else 2, self.unweighted
        return self._replace(
            rows=_viewed(self.rows, view, design_core)._replace(batch=batch),
            unweighted=unweighted and _viewed(unweighted, view)._replace(batch=batch),
        )

    def gathered(self, index: tuple[Array, ...]) -> "Problem":
        """Copies of the listed series, along one axis and with no ridge. Shared arrays stay."""
        batch, job = self.rows.batch, self.job

        def gather(array: Array, core: int) -> Array:
            if array.ndim <= core:
                return array
            whole = np.broadcast_to(array, batch + array.shape[-core:])
            return whole[index] if any(whole.strides[: len(batch)]) else whole[(0,) * len(batch)]

        if "counts" in job:
            job = job | {"counts": np.broadcast_to(job["counts"], batch)[index]}
        copies = self._with_views(gather, index[0].shape)
        return copies._replace(job=job, ridge=None, rule="fit", floors=None)


def values_of(gappy: Gappy) -> Array:
    return gappy[0] if isinstance(gappy, tuple) else gappy


def _viewed(rows: Rows, view: Any, design_core: int = 2) -> Rows:
    """With `view(array, number of axes after its batch axes)` for each of the arrays."""

    def both(gappy: Any, core: int) -> Any:
        if isinstance(gappy, tuple):
            return tuple(view(array, core) for array in gappy)
        return None if gappy is None else view(gappy, core)

    return rows._replace(
        a=both(rows.a, design_core), b=both(rows.b, 1), weights=both(rows.weights, 1)
    )


def _part_of_fit(fit: Fit, block: Block, series_axes: int) -> Fit:
    views: dict[str, Any] = {}
    for name, array in arrays_of(fit).items():
        index: Any = (*block[: series_axes if name in LAID_OUT_AS_Y else None], ...)
        views[name] = array[index]
    return replace(fit, **views)
