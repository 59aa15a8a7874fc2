"""Prepares a strip as the caller gave it, with its gaps, weights and range, and projects it."""

from ..base.tuning cimport STRIP
from ..base.views cimport isize
from ..fitting.loader cimport Loader
from ..qr.scaling cimport in_safe_range, scale_into_range
from ..simd.pack cimport *
from ..tiles.tile cimport fill
from .basis cimport OWN_GAPS, OWN_WEIGHTS, REFLECTED, WEIGHT_RANGE, Basis
from .gram cimport BasisSolver, solve_in_basis
from .products cimport Pace, SeriesStrip, project_onto, sum_strip_squares, weigh_strip
from .strips cimport StripFit, finish_projection, is_complete, note_verdicts, sort_by_counts


cdef inline outlined find_present(pack* strip, isize ld, isize m, mask* present) noexcept nogil:
    """Mark the series with any number at all: quicker than a count, and enough for a land mask."""
    cdef mask found[STRIP]
    cdef isize i, c
    for c in range(STRIP):
        found[c] = no_lanes()
    for i in range(m):
        for c in range(STRIP):
            found[c] = found[c] | is_number(strip[i * ld + c])
    for c in range(STRIP):
        present[c] = found[c]


cdef inline outlined clear_gaps(SeriesStrip strip, isize m, reals* gaps) noexcept nogil:
    """Count the gaps, and give them value and weight 0."""
    cdef reals counts[STRIP]
    cdef mask present
    cdef pack value, weight
    cdef isize i, c
    for c in range(STRIP):
        counts[c] = splat(0)
    for i in range(m):
        for c in range(STRIP):
            value = strip.values[i * strip.ld + c]
            present = is_number(value)
            weight = keep(present, constant(1))
            strip.values[i * strip.ld + c] = keep(present, value)
            strip.weights[i * strip.ld + c], counts[c] = weight, counts[c] + weight.re
    for c in range(STRIP):
        gaps[c] = splat(<double>m) - counts[c]


cdef inline void find_gaps(
    const Basis* basis, SeriesStrip strip, reals* squares, reals* gaps
) noexcept nogil:
    """Count each series' gaps. If some series is partly missing, clear them and renew `squares`."""
    cdef mask present[STRIP]
    cdef unsigned has_nan = 0, partial = 1 if basis.dropped_count else 0
    cdef isize c
    for c in range(STRIP):
        has_nan |= bits(~(squares[c] == squares[c]))
        partial |= bits(~(squares[c] == squares[c]) & is_number(strip.values[c]))
        gaps[c] = keep(~(squares[c] == squares[c]), splat(<double>basis.m))
    if has_nan and not partial:
        find_present(strip.values, strip.ld, basis.m, present)
        for c in range(STRIP):
            partial |= bits(~(squares[c] == squares[c]) & present[c])
    if has_nan and partial:
        clear_gaps(strip, basis.m, gaps)
        sum_strip_squares(strip.values, strip.ld, basis.m, squares)


cdef inline void check_weights(
    const Loader* loader, BasisSolver* solver, SeriesStrip strip, isize c, StripFit* fit
) noexcept nogil:
    """Give pack c's gaps weight 0, and reject series whose weights are bad or out of range."""
    cdef reals weight, heaviest = splat(0), count = splat(0)
    cdef reals limit = power_of_two(splat(WEIGHT_RANGE))
    cdef mask used, whole, sound = every_lane(), omitted = no_lanes()
    cdef bint omit = loader.omit
    cdef isize i
    for i from c <= i < loader.shape.m * strip.ld by strip.ld:
        weight = strip.weights[i].re
        used, sound = ~(weight == splat(0)), sound & ~(weight < splat(0))
        if omit:
            whole = is_number(strip.values[i]) & (weight == weight)
            omitted, used = omitted | used & ~whole, used & whole
        weight = keep(used, weight)
        strip.values[i], strip.weights[i] = keep(used, strip.values[i]), as_pack(weight)
        heaviest, count = larger(heaviest, weight), count + keep(used, splat(1))
    fit.counts[c], solver.heaviest[c] = count, heaviest
    fit.rejected[c] = ~sound | (count > splat(0)) & ~(
        (heaviest < limit) & (heaviest * limit > splat(1))
    )
    fit.omitted |= bits(omitted) != 0


cdef inline void scale_strip_into_range(
    const Basis* basis, SeriesStrip strip, reals* squares, StripFit* fit
) noexcept nogil:
    """Scale the series that are out of range, and apply the shared weights."""
    cdef bint changed = False
    cdef reals unused
    cdef isize c
    for c in range(STRIP):
        if bits((squares[c] == squares[c]) & ~in_safe_range(squares[c])):
            scale_into_range(strip.values + c, strip.ld, basis.m, 1, fit.exponents + c, &unused)
            # An empty series stays as it would beside others.
            fit.exponents[c], changed = keep(squares[c] == squares[c], fit.exponents[c]), True
    if basis.root_weights != NULL:
        weigh_strip(strip.values, strip.ld, basis.m, basis.root_weights, squares)
    elif changed:
        sum_strip_squares(strip.values, strip.ld, basis.m, squares)


cdef inline void sort_series(
    const Basis* basis, const Loader* loader, BasisSolver* solver, SeriesStrip strip,
    reals* squares, StripFit* fit,
) noexcept nogil:
    """Count each series' rows, and decide which to solve and which to reject."""
    cdef reals gaps[STRIP]
    cdef isize i, c
    for i in range(basis.dropped_count):
        fill(strip.values + basis.dropped[i] * strip.ld, 0, 1, STRIP, constant(0))
        if basis.variety == OWN_WEIGHTS:
            fill(strip.weights + basis.dropped[i] * strip.ld, 0, 1, STRIP, constant(0))
    if basis.variety == OWN_WEIGHTS:
        for c in range(STRIP):
            check_weights(loader, solver, strip, c, fit)
    sum_strip_squares(strip.values, strip.ld, basis.m, squares)
    if basis.variety == OWN_GAPS:
        find_gaps(basis, strip, squares, gaps)
    if basis.variety != OWN_WEIGHTS:
        for c in range(STRIP):
            fit.counts[c] = splat(<double>(basis.m - basis.dropped_count))
            if basis.variety == OWN_GAPS:
                fit.counts[c] = fit.counts[c] - gaps[c]
    sort_by_counts(basis, loader, solver, fit)


cdef public outlined project_series(
    const Basis* basis, const Loader* loader, BasisSolver* solver, SeriesStrip strip, StripFit* fit,
    Pace* pace,
) noexcept nogil:
    """Sort and scale the series. Then solve for z, or just project if none has gaps or weights."""
    cdef reals squares[STRIP]
    cdef unsigned own = 0, complete = 0
    cdef isize c
    sort_series(basis, loader, solver, strip, squares, fit)
    for c in range(STRIP):
        fit.exponents[c] = splat(0)
        own |= bits(fit.own[c])
        complete |= bits(is_complete(fit, c))
    fit.weighted = own != 0
    if own or basis.treatment != REFLECTED:
        scale_strip_into_range(basis, strip, squares, fit)
        if own:
            solve_in_basis(basis, solver, strip, pace)
        elif complete:
            project_onto(&basis.q, strip.values, strip.ld, basis.m, solver.z, pace)
    note_verdicts(solver, fit)
    finish_projection(basis, loader, solver.z, squares, fit)
