"""How rows and runs join a run, in each kind of pass."""

from libc.math cimport INFINITY, sqrt

from ..base.tasks cimport stopped
from ..base.tuning cimport FEWEST_BLOCK_ROWS
from ..base.views cimport isize
from ..fitting.loader cimport SCALED_PIVOTED, Loader, Tally
from ..fitting.partial_qr cimport (
    PartialQR,
    copy_partial_qr,
    fold_unpivoted,
    merge_partial_qrs,
    reset_partial_qr,
)
from ..fitting.row_source cimport RowSource
from ..fitting.stages cimport fold_rows
from ..fitting.weighted_rows cimport load_rows
from ..qr.tile_set cimport one_tile
from ..simd.pack cimport *
from ..steps.sums cimport PLAIN_SUM
from ..tiles.tile cimport fill
from .ages cimport Fade, ages_of, exact_fade, fade_at, fade_block, fade_packs, find_rows
from .basis_qr cimport BASIS_BLOCK, copy_basis_qr, fold_into_basis, offer_row, reset_basis_qr
from .extended cimport Extended, extended_one, normalised, product
from .work cimport Rolling, Run, last_row


cdef inline bint uses_basis(const Rolling* work) noexcept nogil:
    """Tell whether this pass folds into BasisQRs. The constant spares other builds their code."""
    return DOUBLE and work.by_basis


cdef inline isize block_rows(const Rolling* work) noexcept nogil:
    """Return the most rows that this pass folds at once."""
    return <isize>BASIS_BLOCK if uses_basis(work) else <isize>FEWEST_BLOCK_ROWS


cdef inline void start_empty(Rolling* work, Run* run, const isize* as_of) noexcept nogil:
    """Make the run that of no rows. Those to come will have their ages at the rows `as_of`."""
    cdef PartialQR* qr = &run.qr
    cdef isize lane
    reset_partial_qr(qr, SCALED_PIVOTED)
    fill(qr.rows, qr.ld, qr.n, qr.ld, constant(0))
    qr.height = qr.n
    for lane in range(LANES):
        run.as_of[lane] = as_of[lane]
    if uses_basis(work):
        reset_basis_qr(&run.basis, qr.n)


cdef inline void copy_run(Rolling* work, Run* source, Run* target) noexcept nogil:
    """Copy one run into another."""
    cdef isize lane
    copy_partial_qr(&source.qr, &target.qr)
    if work.fading:
        for lane in range(LANES):
            target.as_of[lane] = source.as_of[lane]
    if uses_basis(work):
        copy_basis_qr(&source.basis, &target.basis, source.qr.n)


cdef inline void merge_runs(Rolling* work, Run* run, Run* other) noexcept nogil:
    """Fold in another run, whose ages must be counted at the same rows."""
    cdef isize lane
    if not uses_basis(work):
        merge_partial_qrs(&work.stages.updater, &run.qr, &other.qr, work.variant)
        return
    fold_into_basis(&work.basis_work, &run.basis, 0, &other.basis)
    for lane in range(LANES):
        run.qr.tally.count[lane] += other.qr.tally.count[lane]


cdef inline reals age_run(Rolling* work, Run* run, isize t) noexcept nogil:
    """Fade a run to the time of each lane's window t, and return by how many half-lives."""
    cdef PartialQR* qr = &run.qr
    cdef isize now[LANES]
    cdef isize i, lane, n = qr.n
    cdef pack rss = as_pack(qr.rss[0])
    for lane in range(LANES):
        now[lane] = last_row(work, lane, t)
    cdef reals age = ages_of(&work.windows.decay, run.as_of, now)
    cdef Fade fade = fade_at(age)
    for lane in range(LANES):
        run.as_of[lane] = now[lane]
    for i in range(n):
        fade_packs(qr.rows + i * qr.ld + i, n + 1 - i, fade)
    fade_packs(&rss, 1, fade)
    fade_packs(&rss, 1, fade)
    qr.rss[0], qr.tally.heaviest = rss.re, qr.tally.heaviest * fade.factor * fade.factor
    return age


cdef inline void fold_faded(
    Rolling* work, Run* run, RowSource* source, isize row, isize rows
) noexcept nogil:
    """Fold a block of rows unscaled, each faded by its age.

    The tally's heaviest weight fades too, but its lightest stays as the caller gave it.
    """
    cdef PartialQR* qr = &run.qr
    cdef pack* block = qr.rows + qr.height * qr.ld
    cdef reals heaviest = qr.tally.heaviest
    cdef Fade newest
    qr.tally.heaviest = splat(0)
    load_rows(&work.stages.loader, source, row, rows, 1, block, qr.ld, &qr.tally, qr.rhs_size)
    if run != &work.prefix or source != &work.source:  # the row that ends a window has no age
        newest = fade_block(
            &work.windows.decay, source, row, rows, run.as_of, block, qr.n + 1, qr.ld, work.ages
        )
        qr.tally.heaviest = qr.tally.heaviest * newest.factor * newest.factor
    qr.tally.heaviest = larger(qr.tally.heaviest, heaviest)
    fold_unpivoted(&work.stages.updater, qr, one_tile(qr.rows, qr.ld), rows, NULL)


cdef inline Extended fade_in_segment(Rolling* work, RowSource* source, isize row) noexcept nogil:
    """Return the fade of a source's row at the start of the segment, as a BasisQR counts it."""
    cdef isize places[LANES]
    if work.windows.decay.halflife == 0:
        return extended_one()
    find_rows(source, row, places)
    return exact_fade(&work.windows.decay, places, work.source.starts)


cdef inline Extended loaded_root(Loader* loader, isize i) noexcept nogil:
    """Return the square root of a loaded row's weight, or 0 if that has made the row NaN."""
    cdef reals fraction = loader.scales.roots[i]
    return normalised(as_pack(keep(fraction < splat(INFINITY), fraction)), loader.scales.shifts[i])


cdef inline outlined fold_by_basis(
    Rolling* work, Run* run, RowSource* source, isize row, isize rows
) noexcept nogil:
    """Fold up to BASIS_BLOCK rows into the run's BasisQR."""
    cdef Loader* loader = &work.stages.loader
    cdef Tally* tally = &run.qr.tally
    cdef isize i, ld = run.qr.ld
    cdef pack* block = run.qr.rows
    cdef Extended scale
    load_rows(loader, source, row, rows, 1, block, ld, tally, NULL)
    for i in range(rows):
        scale = product(loaded_root(loader, i), fade_in_segment(work, source, row + i))
        offer_row(&work.basis_work, &run.basis, i, block + i * ld, &scale)
    fold_into_basis(&work.basis_work, &run.basis, rows, NULL)


cdef inline void fold_blocks(
    Rolling* work, Run* run, RowSource* source, isize row, isize stop
) noexcept nogil:
    """Fold the source's rows from `row` up to `stop` into the run, a block at a time."""
    cdef isize rows
    while row < stop:
        rows = min(stop - row, block_rows(work))
        if uses_basis(work):
            if stopped(work.team):
                return
            fold_by_basis(work, run, source, row, rows)
        elif work.fading:
            fold_faded(work, run, source, row, rows)
        else:
            fold_rows(&work.stages, &run.qr, source, row, rows, work.variant)
        row += rows


cdef inline void fold_range(
    Rolling* work, Run* run, RowSource* source, isize row, isize stop
) noexcept nogil:
    """Fold the source's rows from `row` up to `stop` into the run.

    Each fold rounds the whole triangle, so many rows join it as a few merged pieces.
    """
    cdef isize piece
    if stop - row <= PLAIN_SUM:
        fold_blocks(work, run, source, row, stop)
        return
    piece = <isize>sqrt(<double>(stop - row) * <double>block_rows(work))
    while row < stop and not stopped(work.team):
        start_empty(work, &work.piece, run.as_of)
        fold_blocks(work, &work.piece, source, row, min(row + piece, stop))
        merge_runs(work, run, &work.piece)
        row += piece
