"""A bounded problem as Qᵀ[A | b], where Q makes the free columns a triangle. Each lane has its own.

A coefficient is free, or is held where it stands, which is nearly always at a bound. Columns never
move: `free` lists each lane's in the order of its triangle. Freeing a column takes one reflection,
and holding one takes a reflection of two rows for each free column after it.

The constraint on the total is row 0. It has infinite weight, so that its reflections become
eliminations, and the first free column is the pivot that takes up what the others leave.
"""

from libc.math cimport INFINITY, fabs
from libc.string cimport memset

from ..base.arena cimport Arena, take
from ..base.views cimport isize
from ..qr.graded cimport STIFF_LEVELS
from ..qr.scaling cimport TARGET
from ..simd.pack cimport *
from ..tiles.tile cimport row_length
from .tuning cimport UPDATED_COLUMNS

cdef enum:  # a column's status
    HELD
    WAITING  # to be freed whatever its gradient, unless it depends on the free columns
    FREE

# Its entries follow it in memory, so that one address for each lane reaches all of it.
ctypedef struct Column:
    reals x, lower, upper
    reals status
    reals least_gain  # the gain that it must promise, once freeing it has been in vain
    reals length
    reals exponent  # it stands for its entries times 2^exponent
    # In graded lanes: its largest entry without the weights, and with them taken twice. The second
    # is small if the heavy rows lack this column, and what they then hold of it is not rounding.
    reals unweighted, twice_weighted

ctypedef struct Tableau:
    isize n, height
    isize first  # the first row of data: 1 under a total, else 0
    isize spacing  # of the columns, in packs
    reals* columns  # n, and then b
    reals* original  # their entries before any reflection, `height` apart
    Addresses* free  # for each place in the triangle
    isize counts[LANES]  # of free columns
    reals count  # the same
    reals* left  # an update adds left rightᵀ times each column
    reals* right
    reals longest_pivot  # so far, for each unit of its entry in row 0
    reals least_share  # the smallest entry of row 0
    reals tolerance  # what is left of a dependent column, relative to its length
    mask graded  # the lanes with unlike weights
    reals* levels  # there, the square root of each row's weight, relative to the heaviest
    reals* original_levels


cdef inline void lay_out_tableau(
    Tableau* tableau, Arena* arena, isize rows, isize n, isize first
) noexcept nogil:
    """Take the scratch for so many rows and n columns, below `first` rows for a total."""
    cdef isize height = first + rows
    tableau.n, tableau.height, tableau.first = n, height, first
    tableau.spacing = row_length(sizeof(Column) // sizeof(reals) + height)
    tableau.columns = <reals*>take(arena, (n + 1) * tableau.spacing, sizeof(reals))
    tableau.original = <reals*>take(arena, (n + 1) * height, sizeof(reals))
    tableau.free = <Addresses*>take(arena, n + 1, sizeof(Addresses))
    tableau.left = <reals*>take(arena, height, sizeof(reals))
    tableau.right = <reals*>take(arena, height, sizeof(reals))
    tableau.levels = <reals*>take(arena, height, sizeof(reals))
    tableau.original_levels = <reals*>take(arena, height, sizeof(reals))


cdef inline void clear_tableau(Tableau* tableau) noexcept nogil:
    """Zero a new tableau. Lanes without a system are computed too, so they also get addresses."""
    cdef isize k, lane, n = tableau.n
    memset(tableau.columns, 0, (n + 1) * tableau.spacing * sizeof(reals))
    memset(tableau.original, 0, (n + 1) * tableau.height * sizeof(reals))
    for lane in range(LANES):
        for k in range(n + 1):
            tableau.free[k].at[lane] = lane_address(tableau, 0, lane)


cdef inline bint has_total(const Tableau* tableau) noexcept nogil:
    """Tell whether the coefficients must add up to a total, whose constraint is then row 0."""
    return tableau.first != 0


cdef inline Column* column_at(const Tableau* tableau, isize j) noexcept nogil:
    """Return column j, which is b for j = n."""
    return <Column*>(tableau.columns + j * tableau.spacing)


cdef inline isize number_of(const Tableau* tableau, Column* column) noexcept nogil:
    """Return the j of a column."""
    return (<reals*>column - tableau.columns) // tableau.spacing


cdef inline reals* entries_of(Column* column) noexcept nogil:
    """Return a column's entries, as the reflections so far have left them."""
    return <reals*>(column + 1)


cdef inline reals* original_of(const Tableau* tableau, isize j) noexcept nogil:
    """Return the entries of column j before any reflection."""
    return tableau.original + j * tableau.height


cdef inline char* lane_address(const Tableau* tableau, isize j, isize lane) noexcept nogil:
    """Return the address of one lane of column j, as `free` lists it."""
    return <char*>(lanes_of(<reals*>column_at(tableau, j)) + lane)


cdef inline Column* column_in_lane(const Addresses* columns, isize lane) noexcept nogil:
    """Return the column that one lane's address points into."""
    return <Column*>(columns.at[lane] - lane * sizeof(real))


cdef inline reals field_of_each(
    const Addresses* columns, Column* example, reals* field
) noexcept nogil:
    """Gather one field of each lane's own column: that which `field` is in `example`."""
    return load_each(columns[0], <char*>field - <char*>example).re


cdef inline reals entry_of_each(const Addresses* columns, isize row) noexcept nogil:
    """Gather the entry in this row of each lane's own column."""
    return load_each(columns[0], sizeof(Column) + row * sizeof(reals)).re


cdef inline reals unit_length() noexcept nogil:
    """Return the length to which columns are scaled.

    At that length, the squares of far lighter rows and of far larger sums stay in range.
    """
    return power_of_two(splat(TARGET // 2))


cdef inline isize fewest_free(const Tableau* tableau, unsigned lanes) noexcept nogil:
    """Return the smallest number of free columns among these lanes."""
    cdef isize lane, fewest = tableau.height
    for lane in range(LANES):
        fewest = min(fewest, tableau.counts[lane] if lanes >> lane & 1 else fewest)
    return fewest


cdef inline isize most_free(const Tableau* tableau, unsigned lanes) noexcept nogil:
    """Return the largest number of free columns among these lanes."""
    cdef isize lane, most = 0
    for lane in range(LANES):
        most = max(most, tableau.counts[lane] if lanes >> lane & 1 else 0)
    return most


cdef inline void restore(Tableau* tableau, mask chosen) noexcept nogil:
    """Undo all reflections. The caller says what is then free."""
    cdef isize i, j, height = tableau.height
    cdef reals* source
    cdef reals* target
    for j in range(tableau.n + 1):
        source, target = original_of(tableau, j), entries_of(column_at(tableau, j))
        for i in range(height):
            target[i] = choose(chosen, source[i], target[i])
    if bits(tableau.graded & chosen):
        for i in range(height):
            tableau.levels[i] = choose(chosen, tableau.original_levels[i], tableau.levels[i])
    tableau.longest_pivot = keep(~chosen, tableau.longest_pivot)


cdef inline inlined update_group(
    Tableau* tableau, isize j, isize top, isize width
) noexcept nogil:
    """Do the work of update_columns for a constant number of columns from j on."""
    cdef reals* entries = entries_of(column_at(tableau, j))
    cdef reals* left = tableau.left
    cdef reals* right = tableau.right
    cdef isize i, c, spacing = tableau.spacing, height = tableau.height
    cdef reals products[UPDATED_COLUMNS]
    cdef reals factor
    for c in range(width):
        products[c] = splat(0)
    for i in range(top, height):
        factor = right[i]
        for c in range(width):
            products[c] = mul_add(factor, entries[c * spacing + i], products[c])
    for i in range(top, height):
        factor = left[i]
        for c in range(width):
            entries[c * spacing + i] = mul_add(factor, products[c], entries[c * spacing + i])


cdef inline outlined update_columns(Tableau* tableau, isize top) noexcept nogil:
    """Add left rightᵀ times each column. Both vectors count as 0 above row `top`."""
    cdef isize width, j = 0
    while j <= tableau.n:
        width = min(tableau.n + 1 - j, <isize>UPDATED_COLUMNS)
        inlined_for(width, 1, UPDATED_COLUMNS, update_group, tableau, j, top)
        j += width


cdef inline outlined raise_largest(
    Tableau* tableau, const Addresses* entering, unsigned lanes
) noexcept nogil:
    """Swap rows so that the pivot is the column's largest entry, as light rows need."""
    cdef isize i, j, lane, top, best
    cdef reals* entries
    for lane in range(LANES):
        if not lanes >> lane & 1:
            continue
        entries = entries_of(column_in_lane(entering, lane))
        top = best = tableau.counts[lane]
        for i in range(top + 1, tableau.height):
            if fabs(lanes_of(entries + i)[lane]) > fabs(lanes_of(entries + best)[lane]):
                best = i
        for j in range(tableau.n + 2):
            entries = entries_of(column_at(tableau, j)) if j <= tableau.n else tableau.levels
            lanes_of(entries + top)[lane], lanes_of(entries + best)[lane] = (
                lanes_of(entries + best)[lane], lanes_of(entries + top)[lane]
            )


cdef inline outlined drop_rounding(Tableau* tableau, mask graded) noexcept nogil:
    """Zero what is only rounding for its row's weight, or it would drown the lighter rows."""
    cdef Column* column
    cdef reals* entries
    cdef reals noise
    cdef isize i, j
    for j in range(tableau.n + 1):
        column = column_at(tableau, j)
        entries = entries_of(column)
        for i in range(tableau.first, tableau.height):
            noise = smaller(
                tableau.levels[i] * column.unweighted, column.twice_weighted / tableau.levels[i]
            )
            noise = tableau.tolerance * smaller(noise, column.length)
            entries[i] = keep(~(graded & (magnitude(entries[i]) <= noise)), entries[i])


cdef inline outlined spread_levels(
    Tableau* tableau, isize top, reals length, mask graded
) noexcept nogil:
    """Raise each row's level after a reflection, as far as the others' rounding was mixed into it.
    """
    cdef reals mixed = splat(0), unit = splat(1) / length
    cdef reals* levels = tableau.levels
    cdef isize i
    for i in range(top, tableau.height):
        tableau.left[i] = smaller(magnitude(tableau.right[i]) * unit, splat(1))
        mixed = larger(mixed, tableau.left[i] * levels[i])
    for i in range(top, tableau.height):
        levels[i] = choose(graded, larger(levels[i], tableau.left[i] * mixed), levels[i])
    drop_rounding(tableau, graded)


cdef inline void note_pivot(Tableau* tableau, const Addresses* pivots, mask chosen) noexcept nogil:
    """Note in longest_pivot the columns that have become the total's pivot."""
    cdef Column* any_column = column_at(tableau, 0)
    cdef reals length = field_of_each(pivots, any_column, &any_column.length)
    tableau.longest_pivot = larger(
        tableau.longest_pivot, keep(chosen, length / entry_of_each(pivots, 0))
    )


cdef inline outlined find_floor(
    Tableau* tableau, const Addresses* entering, reals ceiling, reals* floor
) noexcept nogil:
    """Find the size at which the entries below the pivot and the ceiling cease to be alike.

    `floor` gets 0 if they all are alike.
    """
    cdef reals size, largest = splat(0), smallest = splat(INFINITY)
    cdef mask counts
    cdef isize i
    for i in range(tableau.height):
        size = magnitude(entry_of_each(entering, i))
        counts = (splat(<double>i) > tableau.count) & (size > splat(0)) & (size < ceiling)
        largest = larger(largest, keep(counts, size))
        smallest = choose(counts, smaller(smallest, size), smallest)
    largest = largest * power_of_two(splat(-STIFF_LEVELS))
    floor[0] = keep(smallest < largest, largest)


cdef inline void reflect_entries(
    Tableau* tableau, const Addresses* entering, reals floor, reals ceiling, mask active
) noexcept nogil:
    """Zero the entering column's entries below its pivot whose sizes lie in that range."""
    cdef reals* left = tableau.left
    cdef reals* right = tableau.right
    cdef reals count = tableau.count, head = splat(0), squares = splat(0), row, entry, beta, weight
    cdef mask pivoting = active & (count < splat(<double>tableau.first))
    cdef mask reflecting = active & ~pivoting, taken
    cdef mask graded = reflecting & tableau.graded
    cdef isize i, top = fewest_free(tableau, bits(active))
    row = splat(<double>top)
    for i in range(top, tableau.height):
        entry = entry_of_each(entering, i)
        taken = (row > count) & (magnitude(entry) >= floor) & (magnitude(entry) < ceiling)
        entry = right[i] = keep(active & (taken | (row == count)), entry)
        head = choose(row == count, entry, head)
        squares = mul_add(entry, entry, squares)
        row = row + splat(1)
    # By value and not by sign bit: a neighbour's steps may turn -0 into +0.
    beta = choose(head < splat(0), root(squares), -root(squares))
    # A graded column may have been dropped as rounding since its heavier rows were reflected.
    weight = keep(reflecting & (squares > splat(0)), splat(1) / (beta * (head - beta)))
    row = splat(<double>top)
    for i in range(top, tableau.height):
        right[i] = right[i] - keep(reflecting & (row == count), beta)
        left[i] = right[i] * weight
        row = row + splat(1)
    if bits(pivoting):
        note_pivot(tableau, entering, pivoting)
        for i in range(1, tableau.height):
            left[i] = choose(pivoting, -right[i] / head, left[i])
            right[i] = keep(~pivoting, right[i])
        right[0] = keep(pivoting, splat(1))
    update_columns(tableau, top)
    if bits(graded):
        spread_levels(tableau, top, magnitude(beta), graded)
    if bits(pivoting & tableau.graded):
        drop_rounding(tableau, pivoting & tableau.graded)


cdef inline void free_columns(Tableau* tableau, reals chosen, mask active) noexcept nogil:
    """Make column number `chosen` the last of the triangle, in each active lane.

    Graded rows are reflected from the heaviest down. In one reflection, light rows would take on
    the heavy ones' residual, and what makes up for that would be dropped as rounding.
    """
    cdef Addresses entering
    cdef unsigned lanes = bits(active)
    cdef mask unfinished = active
    cdef mask graded = active & tableau.graded & (tableau.count >= splat(<double>tableau.first))
    cdef reals floor = splat(0), ceiling = splat(INFINITY)
    cdef isize lane
    for lane in range(LANES):
        entering.at[lane] = lane_address(tableau, <isize>lanes_of(&chosen)[lane], lane)
    if bits(graded):
        raise_largest(tableau, &entering, bits(graded))
    while bits(unfinished):
        if bits(graded):
            find_floor(tableau, &entering, ceiling, &floor)
        reflect_entries(tableau, &entering, keep(graded, floor), ceiling, unfinished)
        unfinished, ceiling = unfinished & graded & (floor > splat(0)), floor
    for lane in range(LANES):
        if lanes >> lane & 1:
            tableau.free[tableau.counts[lane]].at[lane] = entering.at[lane]
            tableau.counts[lane] += 1
            lanes_of(&column_in_lane(&entering, lane).status)[lane] = <real>FREE
    tableau.count = tableau.count + keep(active, splat(1))


cdef inline void close_gap(Tableau* tableau, reals start, mask active) noexcept nogil:
    """Reflect away the one entry below the diagonal of each free column from place `start` on."""
    cdef reals high, low, length, cosine, sine, own, other, place
    cdef reals* entries
    cdef mask moving
    cdef isize i, spacing = tableau.spacing, n = tableau.n
    for i in range(most_free(tableau, bits(active))):
        place = splat(<double>i)
        moving = active & (place >= start) & (place < tableau.count)
        if not bits(moving):
            continue
        high, low = entry_of_each(tableau.free + i, i), entry_of_each(tableau.free + i, i + 1)
        if i < tableau.first:
            note_pivot(tableau, tableau.free, moving)
            cosine, sine, own, other = splat(1), splat(0), splat(1), keep(moving, -low / high)
        else:
            length = root(mul_add(high, high, low * low))
            moving = moving & (length > splat(0))
            cosine = choose(moving, high / length, splat(1))
            sine = other = keep(moving, low / length)
            own = choose(moving, -cosine, splat(1))
        entries = entries_of(column_at(tableau, 0)) + i
        for _ in range(n + 1):
            high, low = entries[0], entries[1]
            entries[0] = mul_add(sine, low, cosine * high)
            entries[1] = mul_add(other, high, own * low)
            entries += spacing
        if i >= tableau.first and bits(moving & tableau.graded):
            high, low = tableau.levels[i], tableau.levels[i + 1]
            tableau.levels[i] = larger(magnitude(cosine) * high, magnitude(sine) * low)
            tableau.levels[i + 1] = larger(magnitude(other) * high, magnitude(own) * low)
    if bits(active & tableau.graded):
        drop_rounding(tableau, active & tableau.graded)


cdef inline void hold_columns(
    Tableau* tableau, reals places, reals values, mask active
) noexcept nogil:
    """Take the free column at that place out of each active lane's triangle, and hold that value.
    """
    cdef unsigned lanes = bits(active)
    cdef Column* column
    cdef isize k, lane, place
    for lane in range(LANES):
        if lanes >> lane & 1:
            place = <isize>lanes_of(&places)[lane]
            column = column_in_lane(tableau.free + place, lane)
            lanes_of(&column.x)[lane] = lanes_of(&values)[lane]
            lanes_of(&column.status)[lane] = <real>HELD
            tableau.counts[lane] -= 1
            for k in range(place, tableau.counts[lane]):
                tableau.free[k].at[lane] = tableau.free[k + 1].at[lane]
    tableau.count = tableau.count - keep(active, splat(1))
    close_gap(tableau, places, active)
