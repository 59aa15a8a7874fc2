"""Moves whole matrices of a constant size, where a batch has no gaps or all lanes share one.

Each lane's address is then a constant away from the first, and takes no register.
"""

from ..base.tuning cimport LONGEST_FLAT
from ..base.views cimport View, isize
from ..simd.pack cimport *
from .gather cimport (
    APART,
    GATHER,
    SAME,
    Block,
    Dense,
    Move,
    gather,
    move_dense,
    move_entries,
    move_runs,
    move_unusual,
    scatter,
    turned,
)
from .tile cimport FIXED_SIZE, Lanes, Sizing, copy_packs, over_listed, own_kind


cdef inline const char* find_packed(
    const View* view, isize system, isize rows, isize columns
) noexcept nogil:
    """Where that system starts, or NULL if the batch has gaps or runs backwards."""
    cdef isize step = rows * columns * <isize>sizeof(scalar)
    cdef bint forward = view.row_stride >= 0 and view.columns.stride >= 0
    if view.systems.stride != step or view.systems.outer or not forward:
        return NULL
    return view.data + system * step


cdef inline inlined move_flat(Block block, Move move) noexcept nogil:
    """Move a small block with no gaps as one long row, which wastes less on overlapping runs."""
    cdef pack flat[LONGEST_FLAT]
    cdef isize i, columns = block.columns
    if move != GATHER:
        for i in range(block.rows):
            copy_packs(block.tile + i * block.ld, flat + i * columns, columns)
    move_runs(
        Block(block.start, 1, block.rows * columns, 0, block.column_stride, &flat[0], 0, 1), move
    )
    if move == GATHER:
        for i in range(block.rows):
            copy_packs(flat + i * columns, block.tile + i * block.ld, columns)


cdef inline inlined move_sized(
    Dense* dense, isize first, isize live, isize rows, isize columns, pack* tile, isize ld,
    Move move,
) noexcept nogil:
    """As move_dense, where `rows` and `columns` are compile-time constants."""
    cdef isize lane, size = sizeof(scalar), step = rows * columns * size
    cdef char* start = dense.data + first * dense.step
    cdef Block block
    for lane in range(LANES):
        block.start.at[lane] = start + lane * step
    block = Block(block.start, rows, columns, columns * size, size, tile, ld, 1)
    if dense.in_order and dense.step == step and live >= LANES:
        if rows * columns <= LONGEST_FLAT:
            move_flat(block, move)
        else:
            move_runs(block, move)
    elif dense.in_order and dense.step == 0 and move == GATHER:
        move_entries(block, GATHER, SAME, ALL_LANES, own_kind(), swapped=False)
    elif dense.in_order and live == 1 and move != GATHER:
        move_entries(block, move, APART, 1, own_kind(), swapped=False)
    else:
        move_unusual(dense, first, live, rows, columns, tile, ld, move)


cdef inline inlined move_systems(
    Dense* dense, isize first, isize live, isize rows, isize columns, pack* tile, isize ld,
    Move move, Sizing sizing,
) noexcept nogil:
    """Gather or scatter up to a tile of whole systems, by move_sized or else by move_dense."""
    if sizing == FIXED_SIZE:
        move_sized(dense, first, live, rows, columns, tile, ld, move)
    else:
        move_dense(dense, first, live, rows, columns, tile, ld, move)


cdef inline inlined move_listed(
    Dense* dense, const isize* systems, isize rows, isize columns, pack* tile, isize ld, Move move,
    Sizing sizing,
) noexcept nogil:
    """Gather or scatter a full tile of whole systems, which lie anywhere in the batch."""
    cdef isize lane, size = sizeof(scalar)
    cdef Lanes lanes = over_listed(systems, NULL)
    cdef Block block
    if dense.in_order and (sizing == FIXED_SIZE or columns == 1):
        for lane in range(LANES):
            block.start.at[lane] = dense.data + systems[lane] * dense.step
        block = Block(block.start, rows, columns, columns * size, size, tile, ld, 1)
        move_runs(turned(block) if columns == 1 else block, move)
    elif move == GATHER:
        gather(dense.view, &lanes, 0, rows, columns, tile, ld)
    else:
        scatter(dense.view, &lanes, 0, rows, columns, tile, ld, ALL_LANES)
