"""Takes a strip from z to its coefficients, and corrects them from the true residual y - A x.

Let K be the condition of a series' weights, w the heaviest, u the rounding of a projection, and D
the lengths of A's columns. To first order, rounding moves the fitted values by at most
u √(K (w ‖z‖² + w ‖D x‖² + rss)), and each coefficient by as many standard errors as that length
has of the residuals' deviation. An answer stands only if that is a small share of one, and if the
bound is close to that of the series' own reflections. Any other is corrected until what is left
is below one rounding of the fitted values. Such an answer is called inexact.
"""

from libc.math cimport INFINITY

from ..base.tuning cimport STRIP
from ..base.views cimport isize
from ..qr.scaling cimport in_safe_range, not_a_number
from ..simd.pack cimport *
from ..steps.sums cimport sum_of_squares
from .basis cimport Basis, has_mild_weights, has_own_norms, keeps_short_rank
from .coefficients cimport find_own_norms, solve_coordinates
from .gram cimport BasisSolver, solve_gram
from .products cimport Pace, SeriesStrip, project_onto, projection_error, subtract_fit
from .strips cimport StripFit, all_rss_known

cdef extern from *:
    # The bound may be so many times that of a series' own reflections: half a digit.
    const double UNCORRECTED_EXCESS "3.0"
    # The same bound in standard errors. In single precision, a bias of 1/16 would turn 5% of false
    # alarms into 5.04%.
    const double UNCORRECTED_ERROR "(HH_DOUBLE ? 1e-9 : 0.0625)"

# What bounds the error of one pack's coefficients.
ctypedef struct ErrorBound:
    reals condition  # K
    reals coordinates  # w ‖z‖²
    reals size  # w ‖z‖² + w ‖D x‖²
    reals fitted  # the weighted squares of the fitted values


cdef inline inlined solve_for_x(
    Basis* basis, BasisSolver* solver, const StripFit* fit, pack* z, pack* x, ErrorBound* bounds
) noexcept nogil:
    """Solve Rx = z, and set `bounds` to the terms of the bound on its error.

    At full rank, x may be z itself.
    """
    cdef reals* lengths = basis.lengths
    cdef reals coordinates[STRIP]
    cdef reals terms[STRIP]
    cdef reals weight
    cdef isize j, c
    for c in range(STRIP):
        coordinates[c] = terms[c] = splat(0)
    for j in range(basis.rank):
        for c in range(STRIP):
            coordinates[c] = add_square(z[j * STRIP + c], coordinates[c])
    solve_coordinates(basis, solver, z, x)
    for j in range(basis.n):
        for c in range(STRIP):
            terms[c] = add_square(x[j * STRIP + c] * lengths[j], terms[c])
    for c in range(STRIP):
        weight, bounds[c].condition, bounds[c].fitted = splat(1), splat(1), coordinates[c]
        if fit.weighted:
            weight = choose(fit.own[c], solver.heaviest[c], weight)
            bounds[c].condition = choose(fit.own[c], solver.conditions[c], splat(1))
            bounds[c].fitted = choose(fit.own[c], solver.fitted[c], coordinates[c])
        bounds[c].coordinates = coordinates[c] * weight
        bounds[c].size = (coordinates[c] + terms[c]) * weight


cdef inline bint find_inexact(
    const Basis* basis, const StripFit* fit, const ErrorBound* bounds, mask* inexact
) noexcept nogil:
    """Mark the lanes that need a correction, and tell whether there are any. It needs fit.rss."""
    cdef double share = projection_error(basis.rows) / UNCORRECTED_ERROR
    cdef reals excess = splat(UNCORRECTED_EXCESS * UNCORRECTED_EXCESS), rss, condition
    cdef unsigned found = 0
    cdef isize c
    for c in range(STRIP):
        rss, condition = fit.rss[c], bounds[c].condition
        inexact[c] = (
            (condition * (bounds[c].coordinates + rss) > excess * (bounds[c].fitted + rss))
            | (condition * fit.counts[c] * splat(share * share) * (bounds[c].size + rss) > rss)
        )
        found |= bits(inexact[c])
    return found != 0


cdef inline reals contraction(const Basis* basis, reals condition) noexcept nogil:
    """Return the share of the error that a correction may leave, from rounding in QᴴWQ and QR."""
    return splat(projection_error(basis.rows)) * mul_add(
        root(condition), splat(basis.condition), condition
    )


cdef inline void find_residuals(
    const Basis* basis, BasisSolver* solver, SeriesStrip strip, bint kept, Pace* pace
) noexcept nogil:
    """Set solver.rss from y - Ax. If they are to be `kept`, store the weighted residuals too."""
    subtract_fit(
        &basis.design, solver.x, strip, basis.m, basis.rows, only_if(kept, solver.residuals),
        solver.rss, pace,
    )


cdef inline void correct_once(
    Basis* basis, BasisSolver* solver, bint weighted, mask* inexact, reals* steps
) noexcept nogil:
    """Fit the solver's residuals, and add that fit to x in the inexact lanes.

    `steps` gets the squared change of the fitted values.
    """
    cdef isize j, c, n = basis.rank
    project_onto(&basis.q, solver.residuals, STRIP, basis.rows, solver.z, NULL)
    if weighted:
        solve_gram(solver, n, solver.z)
    for c in range(STRIP):
        steps[c] = solver.fitted[c] if weighted else sum_of_squares(solver.z + c, STRIP, n)
    solve_coordinates(basis, solver, solver.z, solver.change)
    for j from 0 <= j < basis.n * STRIP by STRIP:
        for c in range(STRIP):
            solver.x[j + c] = choose(
                inexact[c], solver.x[j + c] + solver.change[j + c], solver.x[j + c]
            )


cdef inline outlined correct_strip(
    Basis* basis, BasisSolver* solver, SeriesStrip strip, StripFit* fit, const ErrorBound* bounds,
    mask* inexact,
) noexcept nogil:
    """Correct the inexact lanes' x and rss, starting from the solver's residuals."""
    cdef reals rates[STRIP]
    cdef reals errors[STRIP]  # squared bounds on those of the fitted values
    cdef reals steps[STRIP]
    cdef mask stale[STRIP]
    cdef reals rounding
    cdef unsigned going_on = 0, summing
    cdef isize c
    for c in range(STRIP):
        rates[c], errors[c] = contraction(basis, bounds[c].condition), splat(INFINITY)
        # The guard keeps every rate below this, but for a complete series on a design that is
        # all but singular. That one keeps the answer of plain QR.
        inexact[c] = inexact[c] & (rates[c] < splat(0.5))
        going_on |= bits(inexact[c])
    while going_on:
        correct_once(basis, solver, fit.weighted, inexact, steps)
        going_on = summing = 0
        for c in range(STRIP):
            # A step takes its own square off the sum, and that is known as well as the step is.
            fit.rss[c] = choose(inexact[c], solver.rss[c] - steps[c], fit.rss[c])
            stale[c] = inexact[c]
            if basis.rows == basis.m:  # otherwise part of it comes off the penalty
                stale[c] = inexact[c] & (rates[c] * steps[c] > splat(EPSILON) * solver.rss[c])
            errors[c] = smaller(errors[c], steps[c]) * (rates[c] * rates[c])
            rounding = bounds[c].fitted + solver.rss[c]
            inexact[c] = (
                inexact[c] & (errors[c] > rounding * splat(EPSILON * EPSILON))
                & (errors[c] < splat(INFINITY))
            )
            going_on, summing = going_on | bits(inexact[c]), summing | bits(stale[c])
        if going_on or summing:
            find_residuals(basis, solver, strip, going_on != 0, NULL)
            for c in range(STRIP):
                fit.rss[c] = choose(stale[c], solver.rss[c], fit.rss[c])


cdef inline mask is_proven(
    const Basis* basis, const StripFit* fit, const ErrorBound* bounds, isize c
) noexcept nogil:
    """Return the lanes of pack c that meet what a short rank, or stiff weights, ask of a series.

    The heavy rows' rounding must leave its rss 11 digits, or 4 in single precision.
    """
    if basis.rank < basis.n:
        return keeps_short_rank(basis, bounds[c].condition, fit.counts[c])
    return in_safe_range(fit.rss[c]) & (
        bounds[c].fitted <= fit.rss[c] * splat(2.0 ** (30 if DOUBLE else 20))
    )


cdef inline void reject_series(
    const Basis* basis, BasisSolver* solver, StripFit* fit, isize c, mask chosen
) noexcept nogil:
    """Take back the answers in the chosen lanes of pack c, and leave them to their reflections."""
    cdef isize j
    if bits(chosen):
        fit.rejected[c], fit.own[c] = fit.rejected[c] | chosen, fit.own[c] & ~chosen
        for j from c <= j < basis.n * STRIP by STRIP:
            solver.x[j] = choose(chosen, not_a_number(), solver.x[j])


cdef inline void finish_strip(
    Basis* basis, BasisSolver* solver, SeriesStrip strip, StripFit* fit, Pace* pace
) noexcept nogil:
    """Leave the corrected x in the solver, and complete fit.rss. Call project_series first."""
    cdef ErrorBound bounds[STRIP]
    cdef mask inexact[STRIP]
    cdef bint kept = False
    cdef isize c
    if not fit.weighted:
        strip.weights = NULL
    if has_own_norms(basis):
        find_own_norms(basis, solver)
    solve_for_x(basis, solver, fit, solver.z, solver.x, bounds)
    if not all_rss_known(fit):
        kept = solver.correcting
        find_residuals(basis, solver, strip, kept, pace)
        for c in range(STRIP):
            fit.rss[c] = choose(fit.rss_known[c], fit.rss[c], solver.rss[c])
    solver.correcting = find_inexact(basis, fit, bounds, inexact)
    if solver.correcting:
        if not kept:
            find_residuals(basis, solver, strip, True, pace)
        correct_strip(basis, solver, strip, fit, bounds, inexact)
    if basis.rank < basis.n or not has_mild_weights(basis):
        for c in range(STRIP):
            reject_series(basis, solver, fit, c, fit.own[c] & ~is_proven(basis, fit, bounds, c))
