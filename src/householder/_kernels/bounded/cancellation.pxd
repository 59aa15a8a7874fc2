"""Bounded fits whose terms cancel, as free coefficients on nearly dependent columns can.

The residual is known only to eps·(‖b‖ + Σ‖aⱼ‖|xⱼ|), and so are the conditions for a minimum. Any x
meets them if it is large enough, so they prove a minimum only while that rounding is small.
"""

from libc.math cimport INFINITY, ldexp, sqrt

from ..base.options cimport WEIGHTS, has
from ..base.tasks cimport stopped_in_tile
from ..base.views cimport isize
from ..fitting.request cimport FitRequest
from ..simd.pack cimport *
from ..steps.wide_sums cimport add_real_product
from ..tiles.convert cimport read_entry
from ..tiles.gather cimport gather
from ..tiles.tile cimport Lanes, lane_system
from .problem cimport Problem, tableau_of, unweighted_terms
from .tableau cimport Tableau, column_at

cdef enum:
    # If the right columns are free, rounding adds only its square to the sum of squares. At the
    # residual's length over this, that is a millionth.
    SECOND_ORDER = 1024


cdef inline mask is_cancelling(Problem* problem) noexcept nogil:
    """Return the lanes whose terms have grown so much that they cost b a quarter of its digits."""
    return unweighted_terms(tableau_of(problem)) * splat(sqrt(sqrt(EPSILON))) > problem.start_size


cdef inline mask is_resolved(Problem* problem, reals squares) noexcept nogil:
    """Return the lanes in which rounding is too small to hide a better x.

    `squares` is the data's sum. Where rounding leaves a held column in doubt, the residual must
    keep half its digits. Elsewhere it is enough that b does.
    """
    cdef Tableau* tableau = tableau_of(problem)
    # Graded lanes drop all that is within the rank tolerance.
    cdef reals rounding = choose(tableau.graded, tableau.tolerance, splat(EPSILON))
    cdef reals penalty, length, half = splat(sqrt(EPSILON))
    cdef isize i
    for i in range(tableau.first + problem.data_rows, tableau.height):
        penalty = problem.active.residual[i]
        squares = mul_add(penalty, penalty, squares)
    rounding, length = rounding * unweighted_terms(tableau), root(squares)
    return rounding <= choose(
        problem.active.doubtful, length * half,
        larger(length * splat(1.0 / SECOND_ORDER), problem.start_size * half),
    )


cdef inline outlined resum_squares(
    Problem* problem, const Lanes* lanes, unsigned chosen, reals* squares
) noexcept nogil:
    """Sum the squares for the answer in `values` from the caller's rows, in twice the precision.

    The sum replaces `squares` in the chosen lanes, in the same units, unless it is out of range.
    """
    cdef const FitRequest* request = &problem.request.fit
    cdef isize i, j, lane, m = request.job.shape.m, n = request.job.shape.n
    cdef reals exponent = column_at(tableau_of(problem), n).exponent
    cdef reals* row = problem.active.gradients
    cdef reals high, low, probe
    cdef double sums[LANES]
    cdef double weight = 1, term
    cdef pack y
    for lane in range(LANES):
        sums[lane] = 0
    for i in range(m):
        if stopped_in_tile(request.job.team, m, n):
            return
        gather(&request.rows.a, lanes, i, 1, n, <pack*>row, n)
        gather(&request.rows.b, lanes, i, 1, 1, &y, 1)
        high, low, probe = y.re, splat(0), magnitude(y.re)
        for j in range(n):
            add_real_product(&high, &low, -row[j], problem.values[j], splat(0))
            probe = probe + magnitude(row[j])
        high = keep(probe == probe, high + low)  # 0 in a gap
        for lane in range(LANES):
            if not chosen >> lane & 1:
                continue
            if has(request.job.options, WEIGHTS):
                weight = read_entry(&request.rows.weights, lane_system(lanes, lane), i)
            if weight > 0:
                term = ldexp(lanes_of(&high)[lane] * sqrt(weight), -<int>lanes_of(&exponent)[lane])
                sums[lane] += term * term
    for lane in range(LANES):
        if chosen >> lane & 1 and sums[lane] < INFINITY:
            lanes_of(squares)[lane] = <real>sums[lane]
