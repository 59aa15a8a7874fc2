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
    """Return the default tolerance. Long sums go in trees, so it need not grow beyond 100 rows."""
    cdef reals columns = splat(<double>n)
    cdef reals most = larger(splat(100), root(smaller(rows, columns)) * splat(10))
    return smaller(larger(rows, columns), most) * splat(max(<double>EPSILON, rule.epsilon))


cdef inline reals tolerance(const RankRule* rule, reals rows, isize n) noexcept nogil:
    """Return the reciprocal condition at which the rank ends, for so many rows and n columns."""
    if rule.rcond >= 0:
        return splat(rule.rcond)
    if rule.criterion == EQUILIBRATED:
        # Twice where the verdict of solve/singularity.pxd may turn, so that it has the last word.
        return splat(2 * EPSILON * (4 if n <= 16 else sqrt(<double>n)))
    return rounding_level(rule, rows, n)


cdef inline reals least_rank(const RankRule* rule, const Lanes* lanes) noexcept nogil:
    """Read the rank that each lane's system is known to have at least, or 0 if none is given."""
    cdef reals ranks = splat(0)
    cdef isize lane
    if rule.least_ranks.data != NULL:
        for lane in range(LANES):
            lanes_of(&ranks)[lane] = <real>(
                <int64_t*>address(&rule.least_ranks, lane_system(lanes, lane), 0, 0)
            )[0]
    return ranks


cdef inline bint drops_noise(const RankRule* rule) noexcept nogil:
    """Tell whether columns of rounding noise count as zero under this rule."""
    return rule.criterion == WITHOUT_NOISE and rule.rcond < 0


cdef inline reals noise_level(reals rows, isize n) noexcept nogil:
    """Return the share of the longest column below which a column of small entries is noise."""
    cdef reals size = larger(rows, splat(<double>n))
    return smaller(size, root(size) * splat(10)) * splat(DBL_EPSILON)


cdef inline reals noise_entry_limit() noexcept nogil:
    """Return the size that all of a column's entries must be below, for it to count as noise."""
    return splat(1e-3)


cdef inline mask has_small_entries(
    const View* view, isize total, Lanes lanes, isize column, mask wanted, Team* team
) noexcept nogil:
    """Return the wanted lanes in which all `total` entries of a column are small, as in noise."""
    cdef isize i, rows, row = 0
    cdef reals limit = noise_entry_limit()
    cdef pack block[16]
    lanes.column = column
    while row < total and bits(wanted) and not (row % 65536 == 16 and stopped(team)):
        rows = min(total - row, 16)
        gather(view, &lanes, row, rows, 1, block, 1)
        for i in range(rows):
            wanted = wanted & (add_square(block[i], splat(0)) < limit * limit)
        row += rows
    return wanted
