"""How old a row is, and the square root of the weight that this leaves it.

Ages count half-lives. They come from differences of the caller's own times, so neither the times'
origin nor the length of the series costs a digit.
"""

from libc.math cimport exp2, fmod, rint
from libc.stdint cimport int64_t, uint64_t

from ..base.arena cimport pieces, round_up
from ..base.views cimport isize
from ..elementary.exponential cimport add_exp_series, log_two_high
from ..fitting.row_source cimport RowSource
from ..simd.pack cimport *
from .extended cimport Extended, normalised
from .request cimport Decay

cdef enum:
    BLOCK_HALVINGS = 20  # the most by which a fade's factor may be multiplied further

cdef extern from *:
    enum:
        # So many, and those further ones, leave 1 a normal number.
        NORMAL_HALVINGS "(HH_DOUBLE ? 1000 : 100)"

# 2^(-age / 2), as `factor` times `rest`, which is 1 unless the factor alone would underflow.
ctypedef struct Fade:
    reals factor
    reals rest


cdef inline double age_of(const Decay* decay, isize row, isize later) noexcept nogil:
    """Return a row's age at a row that is not before it."""
    cdef const uint64_t* ticks = <const uint64_t*>decay.times
    cdef const double* moments = <const double*>decay.times
    if decay.times == NULL:
        return <double>(later - row) / decay.halflife
    if decay.whole_times:
        return <double>(ticks[later] - ticks[row]) / decay.halflife
    return (moments[later] - moments[row]) / decay.halflife


cdef inline reals ages_of(const Decay* decay, const isize* rows, const isize* later) noexcept nogil:
    """Return each lane's row's age at that lane's later row."""
    cdef reals ages
    cdef isize lane
    for lane in range(LANES):
        lanes_of(&ages)[lane] = <real>age_of(decay, rows[lane], later[lane])
    return ages


cdef inline void find_ages(
    const Decay* decay, isize first, isize last, isize count, isize later, real* ages, isize step
) noexcept nogil:
    """Write the ages of so many rows from `first` on, `step` apart. Those past `last` get its."""
    cdef const uint64_t* ticks = <const uint64_t*>decay.times
    cdef const double* moments = <const double*>decay.times
    cdef double rate = 1 / decay.halflife
    cdef isize i
    if decay.times == NULL:
        for i in range(count):
            ages[i * step] = <real>(<double>(later - min(first + i, last)) * rate)
    elif decay.whole_times:
        for i in range(count):
            ages[i * step] = <real>(<double>(ticks[later] - ticks[min(first + i, last)]) * rate)
    else:
        for i in range(count):
            ages[i * step] = <real>((moments[later] - moments[min(first + i, last)]) * rate)


cdef inline Fade fade_at(reals age) noexcept nogil:
    """Return the fade of that age: 1 for age 0, and 0 if it leaves any number far out of range."""
    cdef reals halvings = smaller(age * splat(0.5), splat(2 * NORMAL_HALVINGS))
    cdef reals whole = nearest_whole(halvings), normal = smaller(whole, splat(NORMAL_HALVINGS))
    cdef reals remainder = (whole - halvings) * splat(log_two_high())
    cdef reals growth = remainder, scale = power_of_two(-normal)
    add_exp_series(&growth, remainder)  # a plain polynomial, which suits either precision
    return Fade(
        mul_add(growth, scale, scale),
        keep(whole < splat(2 * NORMAL_HALVINGS), power_of_two(normal - whole)),
    )


cdef inline inlined fade_packs(pack* entries, isize count, Fade fade) noexcept nogil:
    """Multiply so many entries by the fade. Only a product that is out of range underflows."""
    cdef isize i
    for i in range(count):
        entries[i] = entries[i] * fade.factor * fade.rest


cdef inline void find_rows(RowSource* source, isize row, isize* rows) noexcept nogil:
    """Find where each lane's row lies in its series. Past a lane's end its last row stands in."""
    cdef isize lane
    for lane in range(LANES):
        rows[lane] = source.starts[lane] + max(0, min(row, source.stop[lane] - 1))


cdef inline isize find_shared_times(
    const Decay* decay, RowSource* source, isize row, isize rows
) noexcept nogil:
    """Return the first row of a block whose times lie as in every lane that has rows, or -1.

    The block must also span no more than BLOCK_HALVINGS.
    """
    cdef isize lane, first = -1
    for lane in range(LANES):
        if source.stop[lane] <= row:
            continue
        if source.stop[lane] < row + rows:
            return -1
        if first >= 0 and decay.times != NULL and source.starts[lane] + row != first:
            return -1
        first = source.starts[lane] + row
    if first >= 0 and age_of(decay, first, first + rows - 1) > 2 * BLOCK_HALVINGS:
        return -1
    return first


cdef inline Fade fade_block(
    const Decay* decay, RowSource* source, isize row, isize rows, const isize* as_of, pack* block,
    isize columns, isize ld, reals* ages,
) noexcept nogil:
    """Fade a block of the source's rows to their ages at `as_of`. Return the newest one's fade.

    `ages` is scratch for each row.
    """
    cdef isize lasts[LANES]
    cdef isize i, lane, older = rows - 1
    cdef isize first = find_shared_times(decay, source, row, rows) if older else -1
    find_rows(source, row + older, lasts)
    cdef Fade fade, newest = fade_at(ages_of(decay, lasts, as_of))
    if first >= 0:  # the fades within the block are found once for all lanes
        find_ages(
            decay, first, first + older, round_up(older, LANES), first + older, lanes_of(ages), 1
        )
        for i in range(pieces(older, LANES)):
            ages[i] = fade_at(ages[i]).factor
        for i in range(older):
            fade = Fade(newest.factor * splat(lanes_of(ages)[i]), newest.rest)
            fade_packs(block + i * ld, columns, fade)
    elif older:
        for lane in range(LANES):
            find_ages(
                decay, source.starts[lane] + row, lasts[lane], older, as_of[lane],
                lanes_of(ages) + lane, LANES,
            )
        for i in range(older):
            fade_packs(block + i * ld, columns, fade_at(ages[i]))
    fade_packs(block + older * ld, columns, newest)
    return newest


cdef inline void split_interval(
    const Decay* decay, isize row, isize later, double* high, double* low
) noexcept nogil:
    """Find the time between two rows as the exact sum of two doubles."""
    cdef const uint64_t* ticks = <const uint64_t*>decay.times
    cdef const double* moments = <const double*>decay.times
    cdef uint64_t count
    cdef double part
    if decay.times == NULL or decay.whole_times:
        count = ticks[later] - ticks[row] if decay.times != NULL else <uint64_t>(later - row)
        high[0], low[0] = <double>(count >> 11 << 11), <double><int64_t>(count & 2047)
        return
    high[0] = moments[later] - moments[row]
    part = high[0] - moments[later]
    low[0] = (moments[later] - (high[0] - part)) - (moments[row] + part)


cdef inline Extended exact_fade(
    const Decay* decay, const isize* rows, const isize* origins
) noexcept nogil:
    """Return 2^(-age / 2) to a rounding, for each lane's row at its origin, even if earlier."""
    cdef reals fraction, exponent
    cdef double high, low, rest, halvings, sign, period = 2 * decay.halflife
    cdef isize lane, row, origin
    for lane in range(LANES):
        row, origin = rows[lane], origins[lane]
        sign = -1 if row < origin else 1
        split_interval(decay, min(row, origin), max(row, origin), &high, &low)
        rest = fmod(high, period)
        halvings = rint((high - rest) / period)
        high, rest = rest + low, fmod(rest + low, period)
        lanes_of(&exponent)[lane] = <real>(sign * (halvings + rint((high - rest) / period)))
        lanes_of(&fraction)[lane] = <real>exp2(sign * rest / period)
    return normalised(as_pack(fraction), exponent)
