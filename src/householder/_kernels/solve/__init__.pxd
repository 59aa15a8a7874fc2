"""Square systems, Ax = b, with every answer checked against the matrix as it was given.

`solve_lanes` is the driver with a system in each lane. Read `square_tiles` for its scratch and
`transfers` for its loads and stores, and then follow a hard system through `backward_error`,
`correction`, `regularity`, `second_scaling` and `retries`. It ends in `last_resort`, which uses
`extended`, `pivoted_lu` and `singularity`. `solve_matrix` is the driver for one matrix at a time.
`request` states what both are asked. `triangles` and `blank_squares` take the matrices whose
verdict can be read from their entries.

Terms:

- The backward error of a column of x is max |b - Ax| / (|A||x| + |b|). The denominators are the
  rows' bounds. The column is accepted if that error is at rounding level, and rejected otherwise.
- A side is a right-hand side. A square is one system's matrix.
- A correction solves for the residual with the same factors, and adds the result to x.
- An attempt scales the rows, reduces them by reflections, substitutes, checks and corrects. The
  first equilibrates the rows: their row scales bring their largest entries to one size. The second
  divides them by their bounds.
- The last resort is pivoted elimination with twice the working digits.
- A matrix is regular if it is not singular. The guard of rank/ can show cheaply that it is, but
  only the last resort gives the verdict that it is not. A singular system gets its rank, and NaN or
  with BASIC a basic solution, from a pivoted fit.
- Sized code is compiled for one n and k, and in held code a column stays in registers.
- A job is tiny if it is one tile of systems so small that planning it would take longer than
  solving it.

Checking every answer takes a sixth to a third of the time, but no cheap look at the entries proves
that a scaling is good. The second attempt is accepted by the same strict test as the first. Without
it, kriging and trajectories in single precision take three to five times as long.

Each export is a Runner, as base/job.pxd defines it, and its job must be the head of a SolveRequest.
"""

from ..base.job cimport Job
from ..base.views cimport isize

# Solves the systems with one in each lane. It declines only for the cost.
cdef extern isize solve_lanes(Job* job, char* scratch, isize capacity) noexcept nogil

# Solves one system at a time, with its right-hand sides in the lanes. It never declines.
cdef extern isize solve_matrix(Job* job, char* scratch, isize capacity) noexcept nogil
