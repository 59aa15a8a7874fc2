"""Which weights of a fading window the guard must count.

A window of many half-lives has very stiff weights, but they harm only a fit that rests on its light
rows. So every few half-lives the most recent rows are folded by themselves. If they determine each
direction nearly as well as the whole window does, no older row can matter, now or in a later
window. The weights are then only as stiff as those of the recent rows and their successors.
"""

from ..base.views cimport isize
from ..fitting.loader cimport Tally
from ..fitting.partial_qr cimport PartialQR
from ..fitting.row_source cimport aim_lane
from ..qr.graded cimport ALIKE
from ..simd.pack cimport *
from .ages cimport age_of, ages_of
from .runs cimport fold_range, start_empty
from .tuning cimport RECENT_HALFLIVES
from .work cimport Rolling, first_row

cdef enum:
    ENDLESS_HALFLIVES = 40  # so many make any weights stiff


cdef inline void fold_recent_rows(Rolling* work, isize t, unsigned lanes) noexcept nogil:
    """Make work.recent the run of the recent rows of window t in those lanes, and else empty."""
    cdef const isize* now = work.window.as_of
    cdef isize lane, low, high, middle
    for lane in range(LANES):
        low, high = first_row(work, lane, t), now[lane]
        while low < high:
            middle = low + (high - low) // 2
            if age_of(&work.windows.decay, middle, now[lane]) > RECENT_HALFLIVES:
                low = middle + 1
            else:
                high = middle
        aim_lane(
            &work.older, lane, work.source.systems[lane], low, 0,
            now[lane] + 1 - low if lanes >> lane & 1 else 0,
        )
    start_empty(work, &work.recent, now)
    fold_range(work, &work.recent, &work.older, 0, work.older.rows)


cdef inline mask is_dominated(PartialQR* whole, PartialQR* part, pack* line) noexcept nogil:
    """Return the lanes in which |R S⁻¹|² ≤ 4n, for the triangles R of the whole and S of a part.

    It is n if they are the same. `line` is scratch for n.
    """
    cdef isize i, j, k, n = whole.n, ld = whole.ld
    cdef reals squares = splat(0)
    cdef pack value
    for i in range(n):
        for j in range(i, n):
            value = whole.rows[i * ld + j]
            for k in range(i, j):
                value = mul_sub(line[k], part.rows[k * ld + j], value)
            line[j] = value / part.rows[j * ld + j]
            squares = add_square(line[j], squares)
    return squares <= splat(4.0 * n)


cdef inline reals lightest_at(Tally* tally, reals age) noexcept nogil:
    """Return the lightest weight that rows of up to that age may have, to a factor of √2."""
    cdef reals halvings = nearest_whole(smaller(age, splat(ENDLESS_HALFLIVES)))
    cdef reals given = tally.lightest
    given = choose(age > splat(ENDLESS_HALFLIVES), smaller(given, tally.heaviest), given)
    return given * power_of_two(-halvings)


cdef inline void count_light_rows(Rolling* work, isize t, reals step) noexcept nogil:
    """Fade the lightest weight in the tally of window t, as far as its rows may matter.

    The window is `step` half-lives later than the one before.
    """
    cdef PartialQR* qr = &work.window.qr
    cdef Tally* tally = &qr.tally
    cdef isize firsts[LANES]
    cdef isize lane
    for lane in range(LANES):
        firsts[lane] = first_row(work, lane, t)
    cdef reals span = ages_of(&work.windows.decay, firsts, work.window.as_of)
    cdef reals recent = splat(RECENT_HALFLIVES)
    cdef mask due
    work.since_trial, work.since_proof = work.since_trial + step, work.since_proof + step
    # The times alone decide on a trial, so that no lane's values change another's blocks of rows.
    due = (span > recent + recent) & (work.since_trial >= recent)
    if bits(due):
        fold_recent_rows(work, t, bits(due))
        work.since_trial = keep(~due, work.since_trial)
        due = due & is_dominated(qr, &work.recent.qr, work.stages.solver.guard.probe)
        work.since_proof = keep(~due, work.since_proof)
    cdef reals proven = work.since_proof + recent
    cdef reals lightest = lightest_at(tally, smaller(span, proven))
    # Pivots that are only rounding pass a trial too. So the weights must still count as unlike,
    # which leaves a triangle that fails the guard to the second pass.
    cdef reals unlike = tally.heaviest * splat(1.0 / (8 << 2 * ALIKE))
    tally.lightest = choose(span > proven, smaller(lightest, unlike), lightest)
