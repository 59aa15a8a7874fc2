"""The rank rules: the condition at which a rank ends, and which columns are rounding noise."""

from libc.float cimport DBL_EPSILON
from libc.math cimport sqrt
from libc.stdint cimport int64_t

from ..base.tasks cimport Team, stopped
from ..base.views cimport View, address, isize
from ..simd.pack cimport *
from ..tiles.gather cimport gather
from ..tiles.tile cimport Lanes, lane_system
from .request cimport EQUILIBRATED, WITHOUT_NOISE, RankRule


cdef inline reals rounding_level(const RankRule* rule, reals rows, isize n) noexcept nogil:
    """The default tolerance. Long sums go in trees, so it need not grow beyond 100 rows."""
    cdef reals columns = splat(<double>n)
    cdef reals most = larger(splat(100), root(smaller(rows, columns)) * splat(10))
    return smaller(larger(rows, columns), most) * splat(max(<double>EPSILON, rule.epsilon))


cdef inline reals tolerance(const RankRule* rule, reals rows, isize n) noexcept nogil:
    """The reciprocal condition at which the rank ends."""
    if rule.rcond >= 0:
        return splat(rule.rcond)
    if rule.criterion == EQUILIBRATED:
        # Twice where the verdict of singularity.pxd may turn, so that it has the last word.
        return splat(2 * EPSILON * (4 if n <= 16 else sqrt(<double>n)))
    return rounding_level(rule, rows, n)


cdef inline reals least_rank(const RankRule* rule, const Lanes* lanes) noexcept nogil:
    cdef reals ranks = splat(0)
    cdef isize lane
    if rule.least_ranks.data != NULL:
        for lane in range(LANES):
            lanes_of(&ranks)[lane] = <real>(
                <int64_t*>address(&rule.least_ranks, lane_system(lanes, lane), 0, 0)
            )[0]
    return ranks


cdef inline bint drops_noise(const RankRule* rule) noexcept nogil:
    return rule.criterion == WITHOUT_NOISE and rule.rcond < 0


cdef inline reals noise_level(reals rows, isize n) noexcept nogil:
    """A column this much shorter than the longest is noise, if its entries are faint."""
    cdef reals size = larger(rows, splat(<double>n))
    return smaller(size, root(size) * splat(10)) * splat(DBL_EPSILON)


cdef inline reals noise_entry_limit() noexcept nogil:
    return splat(1e-3)


cdef inline mask has_small_entries(
    const View* view, isize total, Lanes lanes, isize column, mask wanted, Team* team
) noexcept nogil:
    """Those of the wanted lanes in which all of a column's `total` entries are faint."""
    cdef isize i, rows, row = 0
    cdef pack block[16]
    lanes.column = column
    while row < total and bits(wanted) and not (row % 65536 == 16 and stopped(team)):
        rows = min(total - row, 16)
        gather(view, &lanes, row, rows, 1, block, 1)
        for i in range(rows):
            wanted = wanted & (add_square(block[i], splat(0)) < noise_entry_limit() * noise_entry_limit())
        row += rows
    return wanted
