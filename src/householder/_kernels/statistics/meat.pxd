"""Finds a triangle R for which RᴴR = UᴴU, where the rows of U are the scores of a sandwich.

Reflections serve any scores. Cholesky's method takes half the work, but squares the condition, so
its answer counts only where that condition proves small. It usually does, since the scores are
those of orthonormal columns.
"""

from ..base.arena cimport Arena, take
from ..base.tasks cimport Team
from ..base.views cimport isize
from ..qr.reduction cimport reduce_tiles
from ..qr.tile_set cimport one_tile, take_tiles
from ..simd.pack cimport *
from ..tiles.tile cimport clear_below_diagonal, copy_packs, fill, row_length
from .tuning cimport FOLDED_SCORES

cdef enum:
    LONGEST_CHAIN = 256  # of folds into one triangle, each of which rounds all of it

ctypedef struct FoldedScores:
    isize n, ld
    isize waiting  # rows below the recent triangle
    isize folds
    pack* recent
    pack* earlier  # the triangle of all that was set aside
    Team* team


cdef inline void lay_out_folded_scores(
    FoldedScores* scores, Arena* arena, isize n, Team* team
) noexcept nogil:
    """Take the scratch for two triangles, with room for rows below each."""
    scores.n, scores.ld, scores.team = n, row_length(n), team
    scores.recent = take_tiles(arena, 1, n + FOLDED_SCORES, scores.ld).first
    scores.earlier = take_tiles(arena, 1, n + FOLDED_SCORES, scores.ld).first


cdef inline void clear_folded_scores(FoldedScores* scores) noexcept nogil:
    """Make it the triangle of no rows."""
    scores.waiting = scores.folds = 0
    fill(scores.recent, scores.ld, scores.n, scores.n, constant(0))


cdef inline void fold_below(FoldedScores* scores, pack* triangle, isize rows) noexcept nogil:
    """Fold into a triangle so many of the rows below it."""
    cdef isize n = scores.n
    if rows:
        reduce_tiles(one_tile(triangle, scores.ld), n + rows, n, n, n, NULL, scores.team)


cdef inline void merge_triangles(
    FoldedScores* scores, pack* target, pack* source, isize shift
) noexcept nogil:
    """Fold into each lane of a triangle the lane of another that lies `shift` further on."""
    cdef isize first, rows, i, lane, n = scores.n, ld = scores.ld
    cdef reals* below = parts_of(target + n * ld)
    cdef reals* taken
    for first from 0 <= first < n by FOLDED_SCORES:
        rows, taken = min(n - first, <isize>FOLDED_SCORES), parts_of(source + first * ld)
        for i in range(rows * ld * PARTS):
            for lane in range(LANES):
                lanes_of(below + i)[lane] = lanes_of(taken + i)[(lane + shift) % LANES]
        fold_below(scores, target, rows)


cdef inline void set_aside(FoldedScores* scores) noexcept nogil:
    """Move the recent triangle into the earlier one."""
    if scores.folds == LONGEST_CHAIN:
        copy_packs(scores.recent, scores.earlier, scores.n * scores.ld)
    else:
        merge_triangles(scores, scores.earlier, scores.recent, 0)
    fill(scores.recent, scores.ld, scores.n, scores.n, constant(0))


cdef inline void add_scores(
    FoldedScores* scores, pack* tile, isize rows, isize ld, reals unit
) noexcept nogil:
    """Add a tile's rows, multiplied by a unit that keeps their squares in range."""
    cdef isize i, c, n = scores.n
    for i in range(rows):
        if scores.waiting == FOLDED_SCORES:
            fold_below(scores, scores.recent, scores.waiting)
            scores.waiting, scores.folds = 0, scores.folds + 1
            if scores.folds % LONGEST_CHAIN == 0:
                set_aside(scores)
        for c in range(n):
            scores.recent[(n + scores.waiting) * scores.ld + c] = tile[i * ld + c] * unit
        scores.waiting += 1


cdef inline pack* finish_scores(FoldedScores* scores, bint split) noexcept nogil:
    """Return R, whose rows lie `ld` apart. Every lane of a split fit gets that of all lanes."""
    cdef isize shift = LANES // 2 if split else 0
    fold_below(scores, scores.recent, scores.waiting)
    if scores.folds >= LONGEST_CHAIN:
        merge_triangles(scores, scores.recent, scores.earlier, 0)
    while shift:
        copy_packs(scores.recent, scores.earlier, scores.n * scores.ld)
        merge_triangles(scores, scores.recent, scores.earlier, shift)
        shift //= 2
    return scores.recent


cdef inline mask factor_products(pack* matrix, isize n, pack* spare) noexcept nogil:
    """Overwrite the upper triangle of UᴴU with R, and return the lanes in which that is accurate.

    A column that is exactly 0 is passed over. `spare` has room for 3n packs.
    """
    cdef pack* diagonal = spare
    cdef pack* inverses = spare + n
    cdef pack* row = spare + 2 * n
    cdef isize i, j, c
    cdef reals pivot, squares, trace = splat(0)
    cdef pack value
    for j in range(n):
        diagonal[j] = matrix[j * n + j]
    for j in range(n):
        pivot = root(matrix[j * n + j].re)
        inverses[j].re = keep(~(diagonal[j].re == splat(0)), splat(1) / pivot)
        matrix[j * n + j] = as_pack(pivot)
        for c in range(j + 1, n):
            matrix[j * n + c] = matrix[j * n + c] * inverses[j].re
        for i in range(j + 1, n):
            value = conjugate(matrix[j * n + i])
            for c in range(i, n):
                matrix[i * n + c] = mul_sub(value, matrix[j * n + c], matrix[i * n + c])
    clear_below_diagonal(matrix, n, n, n)
    # With U's columns at unit length, the trace of (UᴴU)⁻¹ is n if they are orthogonal. It bounds
    # how many times the rounding of the products can grow in a variance.
    for j in range(n):
        fill(row, 0, 1, n, constant(0))
        row[j], squares = as_pack(root(diagonal[j].re)), splat(0)
        for i in range(j, n):
            value = row[i] * inverses[i].re
            squares = add_square(value, squares)
            for c in range(i + 1, n):
                row[c] = mul_sub(value, matrix[i * n + c], row[c])
        trace = trace + squares
    return trace < splat(n + (1e4 if DOUBLE else 100))
