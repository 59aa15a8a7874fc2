"""What solving yields. It lies in scratch, and a Sink decides what becomes of it."""

from ..base.views cimport isize
from ..qr.pivoted cimport Swaps
from ..qr.scaling cimport Power, scale_column, unscaled_rows
from ..simd.pack cimport *
from ..steps.back_substitution cimport Triangle
from ..tiles.tile cimport Lanes
from .loader cimport Tally
from .partial_qr cimport PartialQR
from .polynomial cimport Axis

# What holds for every right-hand side of the systems in a tile.
ctypedef struct Solution:
    Triangle r  # in the order and units of the columns as they were factored
    Swaps* order  # of the columns, or NULL
    reals* exponents  # of the columns, in the caller's order; NULL if they are not scaled
    Power* unscalings  # 2^unknown_exponent for each unknown, found beforehand; or NULL
    Axis* axis  # of a polynomial, or NULL
    reals rank
    Tally* tally
    mask nonfinite  # NaN or Inf in the matrix
    mask too_few_rows  # fewer than the caller's `min_rows`
    bint eliminated  # if its rows were graded, what was left of a heavy one may have been dropped

# Some right-hand sides' unknowns, in the caller's order but in the scaled units.
ctypedef struct RightHandSides:
    pack* x  # n x width, like `spare`
    pack* spare
    isize width
    reals* rss
    reals* exponents  # of b's columns, or NULL
    const unsigned* answered  # for each column, the lanes that an earlier pass answered; or NULL

# Each takes the chosen lanes, and may overwrite what it is given.
ctypedef void (*TakeSolution)(
    void* context, Solution* solution, RightHandSides* sides, const Lanes* lanes, unsigned chosen
) noexcept nogil
ctypedef void (*TakePartialQR)(
    void* context, PartialQR* qr, const Lanes* lanes, unsigned chosen
) noexcept nogil

# Where the solver sends what it has found: to the writer, or to a driver that goes on with it.
ctypedef struct Sink:
    void* context
    TakeSolution take_solution
    TakePartialQR take_partial_qr  # if not NULL, it gets scaled partial QRs, and nothing is solved


cdef inline void share_exponent(
    const Solution* solution, pack* tile, isize n, isize width
) noexcept nogil:
    """Bring all n rows of a tile of unknowns to the first one's units.

    A change of basis mixes the unknowns, so it needs that.
    """
    cdef reals* exponents = solution.exponents
    cdef isize j
    if exponents != NULL:
        for j in range(1, n):
            scale_column(tile + j * width, 1, width, unscaled_rows(), exponents[0] - exponents[j])


cdef inline reals unknown_exponent(const Solution* solution, isize j) noexcept nogil:
    """Return the power of two between unknown j as computed and as the caller wants it."""
    cdef reals exponent = splat(0)
    if solution.exponents != NULL:
        exponent = -solution.exponents[j if solution.axis == NULL else 0]
    if solution.axis != NULL:
        exponent = exponent - solution.axis.exponent * splat(<double>j)
    return exponent
