"""Substitution for any size and either holding, in blocks of columns that fit the registers."""

from ..base.tuning cimport SUBSTITUTION
from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.matrix cimport PER_LANE, SHARED, Holding
from .back_substitution cimport Triangle, coefficient, divided, substitute_columns


cdef inline void substitute_by_columns(
    Triangle triangle, pack* b, isize b_ld, pack* x, isize ld
) noexcept nogil:
    """Solve for one column, reading a shared column-major triangle in the order of memory."""
    cdef isize known, i, j, n = triangle.n
    cdef pack unknown
    for i in range(n):
        x[i * ld] = b[i * b_ld]
    for known in range(n):
        j = known if triangle.lower else n - 1 - known
        unknown = x[j * ld] = divided(&triangle, j, x[j * ld], SHARED)
        for i in range(j + 1 if triangle.lower else 0, n if triangle.lower else j):
            x[i * ld] = mul_sub(coefficient(&triangle, i, j, SHARED), unknown, x[i * ld])


cdef inline inlined substitute_blocks(
    Triangle triangle, pack* b, isize b_ld, pack* x, isize ld, isize columns, Holding holding
) noexcept nogil:
    """Solve for the columns in blocks of SUBSTITUTION, then of three, then singly."""
    cdef isize c = 0
    while columns - c >= SUBSTITUTION:
        substitute_columns(triangle, b + c, b_ld, x + c, ld, SUBSTITUTION, holding)
        c += SUBSTITUTION
    while columns - c >= 3 and SUBSTITUTION > 3:
        substitute_columns(triangle, b + c, b_ld, x + c, ld, 3, holding)
        c += 3
    while c < columns:
        substitute_columns(triangle, b + c, b_ld, x + c, ld, 1, holding)
        c += 1


cdef public outlined substitute(
    Triangle triangle, pack* b, isize b_ld, pack* x, isize ld, isize columns
) noexcept nogil:
    """Choose the loop that suits the triangle's holding and layout."""
    cdef bint shared = triangle.matrix.holding == SHARED
    if shared and columns == 1 and 0 < triangle.matrix.row < triangle.matrix.column:
        substitute_by_columns(triangle, b, b_ld, x, ld)
    elif shared:
        substitute_blocks(triangle, b, b_ld, x, ld, columns, SHARED)
    else:
        substitute_blocks(triangle, b, b_ld, x, ld, columns, PER_LANE)
