"""QR factorisations that the caller keeps, and their uses: products with Q, and solves with R.

- The packed form is LAPACK's: R on and above the diagonal, and below it each reflector's vector v,
  whose first entry is an implied 1. The reflector is I - τvvᴴ, with τ in a vector `tau`.
- A unit reflector is the textbook's I - 2ωωᴴ, with ω of unit length.
- Factors are held when they have been loaded, or are read in place, for many right-hand sides.
- A chunk is as many of those right-hand sides as are worked on at once.
- Row blocks are the pieces of one very tall matrix, which Python factors as a batch (TSQR). Each
  block is factored twice, for its triangle and later for its part of Q, since that costs less than
  storing the reflectors and reading them back.

Unlike a fit, these keep the reflectors, so they cannot fold a matrix's rows a block at a time.

Read request.pxd; factor_lanes.pyx with tile_factors.pxd, and factor_matrix.pyx, which make factors;
apply.pyx and solve_factored.pyx with planning.pxd, which use them; and unit_reflector.pyx.
"""

from ..base.job cimport Job
from ..base.views cimport isize

# FACTOR, from a FactorRequest, with a matrix to each lane. It declines matrices too tall for a tile
# and, unless it must accept, batches that would leave the lanes idle.
cdef extern isize factor_lanes(Job* job, char* scratch, isize capacity) noexcept nogil

# FACTOR by the matrix engine, for any shape that has a row and a column.
cdef extern isize factor_matrix(Job* job, char* scratch, isize capacity) noexcept nogil

# SOLVE_FACTORED, from an ApplyRequest, for small unpivoted systems with one right-hand side each.
cdef extern isize solve_factored(Job* job, char* scratch, isize capacity) noexcept nogil

# Any operation of an ApplyRequest, with a system to each lane. It declines factors too tall for a
# tile. Only this route certifies ranks.
cdef extern isize apply_lanes(Job* job, char* scratch, isize capacity) noexcept nogil

# The same for one factor at a time, with a right-hand side to each lane. It never declines.
cdef extern isize apply_matrix(Job* job, char* scratch, isize capacity) noexcept nogil

# REFLECTOR, from a ReflectorRequest, for vectors of any length. It never declines.
cdef extern isize unit_reflector(Job* job, char* scratch, isize capacity) noexcept nogil
