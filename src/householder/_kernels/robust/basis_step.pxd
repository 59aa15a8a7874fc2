"""One solve of a loop on a shared design A = QR, as a correction to the last solution.

The correction is R⁻¹(QᵀWQ)⁻¹QᵀWr, from the true residuals r. So Cholesky's rounding only slows the
loop a little, and does not move its limit. A lane that fails the basis's guard is left out.
"""

from libc.math cimport INFINITY

from ..base.arena cimport Arena, take
from ..base.job cimport Shape
from ..base.views cimport isize
from ..qr.scaling cimport exponent_of, power, times
from ..shared_design cimport (
    Basis,
    TileSolver,
    column_exponents,
    has_own_norms,
    lay_out_tile_solver,
    shorten_tile,
    solve_tile,
    tile_coefficient,
)
from ..simd.pack cimport *

cdef enum:
    CANCELLING = 256  # a change of so many times the new x, as after a fill value, blurs it

ctypedef struct BasisStep:
    Basis* basis  # or NULL, if the design is not shared
    TileSolver solver
    isize m, n
    pack* weighted  # W r


cdef inline void lay_out_basis_step(
    BasisStep* step, Arena* arena, Basis* basis, Shape shape
) noexcept nogil:
    """Take the scratch for steps in this basis; none if it is NULL."""
    step.basis, step.m, step.n = basis, shape.m, shape.n
    if basis != NULL:
        lay_out_tile_solver(&step.solver, arena, basis)
        step.weighted = <pack*>take(arena, shape.m, sizeof(pack))


cdef inline pack* shortened(BasisStep* step, const pack* x, reals unit, pack* found) noexcept nogil:
    """Fill `found` with the x of least norm under the last solve's weights, and return it."""
    cdef reals* exponents = column_exponents(step.basis)
    cdef isize j
    for j in range(step.n):
        found[j] = times(x[j], power(exponents[j] - exponent_of(unit)))
    shorten_tile(&step.solver, found)
    for j in range(step.n):
        found[j] = times(found[j], power(exponent_of(unit) - exponents[j]))
    return found


cdef inline unsigned step_in_basis(
    BasisStep* step, const pack* weights, const pack* residuals, reals unit, const pack* x,
    pack* target, unsigned wanted,
) noexcept nogil:
    """Set `target` to x plus the correction, and return the lanes in which that can be trusted.

    The residuals are those of x. They are divided by `unit` on the way, to stay in range.
    """
    cdef reals total = splat(0), inverse = splat(1) / unit, moved = splat(0), left = splat(0)
    cdef reals* exponents = column_exponents(step.basis)
    cdef pack* weighted = step.weighted
    cdef pack change
    cdef reals exponent
    cdef isize i, m = step.m, n = step.n
    for i in range(m):
        weighted[i] = keep(weights[i].re > splat(0), residuals[i] * weights[i] * inverse)
        total = total + weights[i].re
    cdef mask good = solve_tile(&step.solver, weights, total / splat(<double>m), weighted, wanted)
    if has_own_norms(step.basis):  # x had the least norm under the last step's weights
        x = shortened(step, x, unit, target)
    for i in range(n):
        change, exponent = tile_coefficient(&step.solver, i), exponents[i]
        target[i] = mul_add(times(change, power(-exponent)), as_pack(unit), x[i])
        good = good & (magnitude(target[i].re) < splat(INFINITY))
        moved = moved + magnitude(change.re)
        left = left + magnitude(times(target[i], power(exponent)).re)
    return bits(good & (moved * unit * splat(1.0 / CANCELLING) <= left))
