"""Multiplies a tile by Q or Qᴴ, one stored reflector at a time."""

from ..base.tuning cimport SWEEP
from ..base.views cimport isize
from ..simd.pack cimport *
from ..steps.reflector cimport Reflector
from ..steps.trailing_update cimport (
    MULTIPLY,
    UPDATE_AND_MULTIPLY,
    WIDEST_SWEEP,
    Sweep,
    Sweeping,
    run_sweep,
    stored_sweep,
    sweep_any,
)
from ..tiles.matrix cimport PER_LANE, SHARED, Holding, Matrix, entry
from ..tiles.prefetch cimport Lookahead, advance

# Whether to multiply by Q or by Qᴴ.
cdef public enum Direction:
    BY_Q
    BY_ADJOINT

# What is known of the tile that is multiplied.
cdef public enum Operand:
    FULL_TILE
    DIAGONAL_TILE  # its column c is still untouched when Q's reflectors after c are done

# Multiplies `rows` x `columns` of a tile by Q or Qᴴ. Q is the product of `count` reflectors, whose
# tails lie below the diagonal of `vectors`. DIAGONAL_TILE goes only with BY_Q. `ahead` may be NULL.
cdef extern void apply_reflectors(
    Matrix vectors, Reflector* reflectors, isize count, isize rows, pack* tile, isize ld,
    isize columns, Direction direction, Operand operand, Lookahead* ahead,
) noexcept nogil


cdef inline inlined sweep_held(
    Sweep sweep, isize width, Sweeping sweeping, Holding holding
) noexcept nogil:
    """Run one sweep.

    A shared matrix may be of any height, so it takes the sweep that sums in blocks.
    """
    if holding == SHARED:
        sweep_any(&sweep, width, SHARED)
    else:
        run_sweep(sweep, width, sweeping, PER_LANE)


cdef inline inlined apply_in_turn(
    Matrix vectors, Reflector* reflectors, isize count, isize rows, pack* tile, isize ld,
    isize columns, Direction direction, Operand operand, Holding holding, Lookahead* ahead,
) noexcept nogil:
    """Do what `apply_reflectors` does, inlined for a constant `holding`."""
    cdef bint adjoint = direction == BY_ADJOINT, diagonal = operand == DIAGONAL_TILE
    cdef pack dots[WIDEST_SWEEP]
    cdef Sweep sweep
    cdef Reflector reflector
    cdef isize start, width, steps, step, j, following, skip, c
    if count == 0:
        return
    for start from 0 <= start < columns by SWEEP:
        width = min(columns - start, <isize>SWEEP)
        steps = min(count, start + width) if diagonal else count
        j = 0 if adjoint else steps - 1
        if diagonal:
            for c in range(width):
                dots[c] = constant(0)
                if start + c > j:
                    dots[c] = conjugate(entry(vectors, start + c, j)) * tile[(start + c) * (ld + 1)]
        else:
            sweep = stored_sweep(vectors, NULL, j, j, tile + start, ld, rows, dots)
            sweep_held(sweep, width, MULTIPLY, holding)
        for step in range(steps):
            advance(ahead)
            following = j if step == steps - 1 else j + 1 if adjoint else j - 1
            reflector = reflectors[j]
            if not adjoint:
                reflector.weight = conjugate(reflector.weight)
            skip = max(0, j - start) if diagonal else 0
            sweep = stored_sweep(
                vectors, &reflector, j, following, tile + start + skip, ld, rows, dots + skip
            )
            sweep_held(sweep, width - skip, UPDATE_AND_MULTIPLY, holding)
            if following < j:  # going up, this head row belongs to the next tail
                for c in range(skip, width):
                    dots[c] = conj_mul_add(
                        entry(vectors, j, following), tile[j * ld + start + c], dots[c]
                    )
            j = following
