"""The second pass of many series on one design, whose rows are worked out only once.

The leverage and a sandwich's bread belong to the design. They serve each series that has used all
of the design's rows and found its rank. The other series are left pending.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._inputs.arrays import Array, Gappy, real_type
from ..._inputs.shapes import Shape
from ..._kernels.entry import calls
from ..._kernels.entry.arguments import Coefficients, Sandwich, Tables
from ..._runtime.blocks import Block
from ..first_pass import first_pass
from ..problem import Problem
from ..result import Fit
from ..rows import Rows, values_of

# With fewer series to a design, or fewer values of y, its tables cost more than they save.
_FEWEST_SERIES, _FEWEST_VALUES = 32, 1 << 14
_TABLE_BYTES = 8 << 20  # of one table
_FEWEST_SCANNED_COLUMNS = 4  # with fewer, a look for gaps costs about as much as a fit


def count_designs(problem: Problem, hat: bool) -> Shape | None:
    """The batch's shape with 1 where the design repeats, or None if sharing it would not pay.

    Weights and ridge belong to the design only if its `hat` matrix is needed.
    """
    rows = problem.rows
    if problem.each or problem.counts is not None or math.prod(rows.batch) < _FEWEST_SERIES:
        return None
    if not 0 < rows.m * rows.n * rows.dtype.itemsize <= _TABLE_BYTES:
        return None
    a = rows.a
    if problem.is_polynomial:
        a = (a[0][..., None], a[1][..., None]) if isinstance(a, tuple) else a[..., None]
    rows = rows._replace(a=a, weights=rows.weights if hat else None, nan_policy="propagate")
    shape = Problem(rows, None, ridge=problem.ridge if hat else None).matrices()
    series = math.prod(rows.batch) // math.prod(shape)
    return shape if series >= _FEWEST_SERIES and series * rows.m >= _FEWEST_VALUES else None


def blocks_of_designs(shape: Shape) -> Iterator[Block]:
    """The block of the batch that belongs to each design."""
    for index in np.ndindex(shape):
        cuts = zip(index, shape, strict=True)
        yield tuple(slice(i, i + 1) if length > 1 else slice(None) for i, length in cuts)


class SharedRows(NamedTuple):
    """One design, and its fit to a series of zeros."""

    problem: Problem  # of that series alone
    fits: Coefficients  # on a polynomial's centred axis
    callers_cov_factor: Array | None = None  # if that differs
    whole_factor: Array | None = None  # its own, with the null space, as `predict` takes it
    nobs: int = 0
    rank: int = 0

    def serves_none(self, rows: Rows) -> bool:
        """Whether each series is seen to lack a row that the design's hat matrix counts."""
        if self.fits.cov_factor is None or rows.nan_policy != "omit" or self.nobs < rows.m:
            return False
        if rows.n < _FEWEST_SCANNED_COLUMNS:
            return False
        first = (0,) * (values_of(rows.b).ndim - 1)
        return _all_have_gaps(rows.b, first) and _all_have_gaps(rows.b, ())

    def tables(self, sandwich: Sandwich | None) -> Tables | None:
        """The design's tables, or None if its terms come near the ends of the range."""
        problem, rows = self.problem, self.problem.rows
        design = np.empty((rows.m, rows.n), rows.dtype)
        terms = None if sandwich is None else np.empty_like(design)
        calls.tabulate(
            _with_constant(rows, 1), self.fits, problem.workers, problem.center,
            Tables(design, terms), sandwich,
        )  # fmt: skip
        if sandwich is None or terms is None:
            return Tables(design)
        precision, used = np.finfo(rows.dtype), terms.any(axis=-1)
        with np.errstate(all="ignore"):
            units = abs(terms).max(axis=0)
            safe = (units > precision.tiny / precision.eps) & (
                units < precision.max * precision.eps
            )
            if not (safe | (units == 0)).all():
                return None
            terms *= 1 / np.where(safe, units, 1)
            products = None if sandwich.lags else _products(terms, sandwich.covariance is not None)
        return Tables(design, terms, units.astype(rows.dtype), np.asarray(used), products)

    def finish(
        self, problem: Problem, out: Fit, fits: Coefficients, sandwiches: Sequence[Sandwich]
    ) -> Array:
        """Fill the residuals, leverage and sandwiches of `fits`, and return the flags of the rest.

        Those pending fits may have been given anything.
        """
        pending = np.zeros(problem.shape, bool)
        if self.fits.cov_factor is not None:
            pending = (out.nobs != self.nobs) | (out.rank != self.rank)
        if fits.axis is not None and self.fits.axis is not None:
            middle, scale = self.fits.axis
            pending |= (fits.axis[..., 0] != middle) | (fits.axis[..., 1] != scale)
        failed = np.isnan(fits.x[..., 0])
        if out.leverage is not None and problem.rows.nan_policy != "propagate":
            pending |= failed  # the leverage of such a fit shows its gaps
            failed = out.nobs == 0
        pending &= ~failed
        if pending.all():
            return pending
        if out.leverage is not None:
            self._fill_leverage(out.leverage, failed)
        fits, residuals = Coefficients(fits.x, self.fits.cov_factor), out.residuals
        requests: list[Sandwich | None] = [self._adapted(request, out) for request in sandwiches]
        if not requests and residuals is not None:
            requests.append(None)
        for sandwich in requests:
            if (tables := self.tables(sandwich)) is None:
                return np.ones_like(pending)
            calls.diagnose(
                problem.rows, fits, problem.workers, problem.center, residuals=residuals,
                sandwich=sandwich, tables=tables, pending=pending,
            )  # fmt: skip
            residuals = None
            if sandwich is not None and sandwich.factor is not None:
                self._add_null_space(out)
        return pending

    def _adapted(self, sandwich: Sandwich, out: Fit) -> Sandwich:
        """The request with the design's factor. That of a covariance also serves `predict`."""
        if sandwich.covariance is not None and out._factor is not None:
            sandwich = sandwich._replace(factor=out._factor[..., : self.problem.rows.n, :])
        return sandwich._replace(callers_cov_factor=self.callers_cov_factor)

    def _add_null_space(self, out: Fit) -> None:
        """Complete the factors for `predict` with what the design leaves undetermined."""
        assert out._factor is not None and self.whole_factor is not None
        n = self.problem.rows.n
        out._factor[..., n:, :] = self.whole_factor[n:]
        out._factor[..., :n, self.rank :] = self.whole_factor[:n, self.rank :]
        if self.rank < n and out._sensitivity is not None:
            out._sensitivity[..., : self.rank] = self.whole_factor[:n, : self.rank]

    def _fill_leverage(self, leverage: Array, failed: Array) -> None:
        """Give all series the design's leverage. Those that `failed` get NaN for each used row."""
        problem, rows = self.problem, self.problem.rows
        found = np.empty((*rows.batch, rows.m), real_type(rows.dtype))
        problem.second_pass(self.fits, leverage=found)
        leverage[...] = found
        if failed.any():
            found[...] = 0  # where gaps are left out, these fits have no rows
            if rows.nan_policy == "propagate":
                problem.second_pass(self.fits._replace(x=self.fits.x + np.nan), leverage=found)
            np.copyto(leverage, found, where=failed[..., None])


def _products(terms: Array, whole: bool) -> Array | None:
    """Each row's squares or, for a `whole` covariance, its products, if those are real and few."""
    if not whole:
        return np.asarray(terms * terms.conj())
    n = terms.shape[-1]
    if terms.dtype.kind == "c" or terms.nbytes * (n + 1) // 2 > _TABLE_BYTES:
        return None
    first, second = np.triu_indices(n)
    return np.asarray(terms.take(first, axis=-1) * terms.take(second, axis=-1))


def _all_have_gaps(b: Gappy, index: tuple[int, ...]) -> bool:
    """Whether each of those series has a masked value or, without a mask, a NaN."""
    if isinstance(b, tuple):
        flags = np.broadcast_to(b[1], np.broadcast_shapes(b[0].shape, b[1].shape))
        return bool(flags[index].any(axis=-1).all())
    with np.errstate(invalid="ignore"):
        return b.dtype.kind in "fc" and bool(np.isnan(b[index].real.min(axis=-1)).all())


def _with_constant(rows: Rows, value: int) -> Rows:
    return rows._replace(b=np.broadcast_to(np.array(value, rows.dtype), rows.m))


def share_rows(problem: Problem, out: Fit, hat: bool) -> SharedRows | None:
    """Fit the one design of a problem, as far as is needed. It is None if that fit fails."""
    lone = problem.piece(out, (slice(1),) * len(problem.shape))[0]
    if not hat and count_designs(problem, hat=True) != lone.shape:
        lone = lone.with_rows(weights=None)._replace(ridge=None)
    lone = lone._replace(rows=_with_constant(lone.rows, 0), floors=None)
    n, dtype = lone.rows.n, lone.rows.dtype
    zeros = np.zeros(n, dtype)
    if not (hat or lone.is_polynomial):
        return SharedRows(lone, Coefficients(zeros))
    pair = lone.with_rows(batch=(*lone.shape[1:], 2))  # every route takes two series
    fit, first, centred = pair.empty_fit(), (0,) * len(pair.shape), None
    whole = np.empty((*pair.matrices(), n + 2, n), dtype) if hat else None
    callers = whole
    if pair.is_polynomial:
        callers = np.empty((*pair.matrices(), n, n), dtype) if hat else None
        centred = Coefficients(np.empty_like(fit.coef), whole, np.empty((*pair.shape, 2)))
    first_pass(pair, pair.outputs(fit, callers, centred))
    if np.isnan((centred.x if centred else fit.coef)[first]).any():
        return None
    axis = None if centred is None or centred.axis is None else centred.axis[first]
    if whole is None or callers is None:
        return SharedRows(lone, Coefficients(zeros, None, axis))
    nobs, rank, own = int(fit.nobs[first]), int(fit.rank[first]), whole[first][:n].copy()
    own[:, rank:] = 0
    callers = callers[first] if pair.is_polynomial else None
    return SharedRows(lone, Coefficients(zeros, own, axis), callers, whole[first], nobs, rank)
