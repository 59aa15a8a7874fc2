"""The design that many bounded fits share. It is reduced once, and a series only projected."""

from ..base.arena cimport Arena, take
from ..base.views cimport isize
from ..shared_design cimport (
    DesignQR,
    SharedDesign,
    copy_design_triangle,
    factor_design,
    form_leading_q,
    lay_out_design_qr,
)
from ..simd.pack cimport *
from ..steps.sums cimport sum_of_squares
from .problem cimport Reduced

cdef enum:
    # R's last rows are left out while they come to fewer roundings than this of every column.
    NEGLIGIBLE_ROUNDINGS = 8

# What the threads share.
ctypedef struct ReducedDesign:
    DesignQR qr
    Reduced reduced  # its R, with the columns in the caller's order


cdef inline void lay_out_reduced_design(
    ReducedDesign* design, Arena* arena, SharedDesign* shared, isize threads
) noexcept nogil:
    """Take the scratch for one design at a time. `shared` must outlive `design`."""
    cdef Reduced* reduced = &design.reduced
    lay_out_design_qr(&design.qr, arena, shared, threads)
    cdef isize n = design.qr.n
    reduced.ld, reduced.height = n, design.qr.height
    reduced.levels = NULL
    reduced.rows = <reals*>take(arena, reduced.height * n, sizeof(reals))
    reduced.order = <isize*>take(arena, n, sizeof(isize))


cdef inline isize count_significant_rows(const Reduced* reduced, isize n) noexcept nogil:
    """Return how many leading rows of R hold more than rounding.

    Designs such as decaying exponentials have far fewer than they have columns.
    """
    cdef isize i, j, rows = 1
    cdef reals* column
    cdef reals tail, least
    for j in range(n):
        column, tail, i = reduced.rows + j, splat(0), reduced.height
        least = sum_of_squares(<pack*>column, n, i) * splat((NEGLIGIBLE_ROUNDINGS * EPSILON) ** 2)
        while i > rows:
            tail = mul_add(column[(i - 1) * n], column[(i - 1) * n], tail)
            if bits(tail > least):
                rows = i
            i -= 1
    return rows


cdef inline bint reduce_design(ReducedDesign* design, isize first, isize stop) noexcept nogil:
    """Reduce the design of the series from `first` up to `stop`, and tell whether they can use it.

    They cannot if its weights are stiff, or if it is not finite.
    """
    cdef DesignQR* qr = &design.qr
    cdef Reduced* reduced = &design.reduced
    if not factor_design(qr, first, stop):
        return False
    copy_design_triangle(qr, reduced.rows, reduced.order)
    reduced.height, reduced.exponents, reduced.count = qr.height, qr.exponents, qr.count
    if not qr.omit:  # a series with gaps has a whole triangle of its own
        reduced.height = count_significant_rows(reduced, qr.n)
    form_leading_q(qr, reduced.height)
    return True
