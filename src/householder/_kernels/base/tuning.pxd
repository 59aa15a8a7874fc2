"""The constants that were chosen for the speed of the shared layers, from base/ to iterative/.

Each operation has a tuning.pxd for its own, and so has entry/. Constants that accuracy dictates
stand by their rules.

All were measured on one core of a Zen 3 with AVX2, or of a Zen 5 with AVX-512. None may depend on
the number of threads, which must not change a result.
"""

from ..simd.pack cimport *

cdef enum:
    # Threads and Ctrl-C
    THREAD_CYCLES = 600_000  # waking a thread takes some 50 µs, so each must get a few times that
    TASK_CYCLES = 300_000  # short enough to balance the threads, long enough to hide a task's start
    HUGE_TILE = 100_000  # entries; each step of a larger one is long enough to ask about Ctrl-C
    INVERSE_COLUMNS = 12  # of the inverse of R at a time, between looks for Ctrl-C

    # The lanes engine: tiles, with a system in each lane
    MOST_TILES = 4  # reduced in step; more hide no more latency
    SHORT_TILE = 64  # rows; tasks of such systems take whole sets of tiles
    TILE_BYTES = 24 * 1024  # of a 32 KB first cache; the rest is for input on its way through
    FEWEST_BLOCK_ROWS = 64  # to a fold, or its square roots dominate, even if the tile spills over
    MOST_BLOCK_ROWS = 256
    LARGEST_TILE = 8 << 20  # bytes; past the caches, lanes lose to one matrix at a time
    TALLEST_TILE = 2048  # rows that are not folded; a taller tile overflows the second cache
    WIDEST_PAIRED = 13  # columns; their products and three operands fill 16 registers
    FEWEST_PAIRED_ENTRIES = 128  # of a tile; with fewer, pairs and blocks cost what they save
    INDEXED_ROWS_AHEAD = 128  # of rows that an index scatters: about a tile of small groups
    UNROLLED_RUNS = 8  # of a row, gathered by one unrolled loop
    LONGEST_FLAT = 25  # entries of a matrix that moves through the registers as one row
    TINY_ROWS = 32  # one tile of such systems takes less time than planning it would
    TINY_COLUMNS = 8
    ALIGNED_TILES = 64  # from so many on, it pays to start on a cache line

    # Prefetch (tiles/prefetch.pxd). If the batch axis is the fastest, runs are short, and memory
    # serves them poorly. So they take turns to fetch this many bytes, for several blocks at once,
    # if all fit the cache.
    SHORTEST_RUN = 256
    SHORTEST_DRIP = 384  # bytes of a run that is worth a loop's prefetches
    MOST_RUNS_IN_TURNS = 32768 // SHORTEST_RUN

    # The loop that the iterative fits share
    MOST_REFILLS = 64  # of a lane in one task; the idle lanes at its end then cost about 1%

    # Blocks that stay in registers
    BLOCK = 3  # reflectors and columns of a real tile; their products and operands take 13
    SUBSTITUTION = 6 // PARTS  # columns: enough sums to cover most of a multiply-add's latency
    ROWS_TOGETHER = 4 // PARTS  # of a residual, likewise
    GUARD_COLUMNS = 4  # by the guard at a time, likewise
    STRIP = 4 - PARTS  # compact WY keeps GROUP x STRIP packs, and STRIP more for a row of C
    GROUP = REGISTERS // 4 // PARTS

    # The matrix engine: one matrix at a time
    CACHED_ROWS = 16384 // (STRIP * PARTS * LANES * (4 << DOUBLE))  # of a strip: half the cache
    CACHED_ENTRIES = 50_000  # a smaller update finds its strips in the second cache
    # Copying a strip in and out costs about as much as 5 reflectors, and a panel's own work
    # grows with its width. 84 columns balanced the two from n = 1000 up.
    STRIP_COPY_REFLECTORS = 5
    WIDEST_PANEL = 84
    LOADED_ROWS = 32  # in each lane at a time, while it is scaled and copied
    LOADED_ENTRIES = 8192  # unless so many packs would overflow the second cache
    CANDIDATES = 24  # columns among which a pivoted panel chooses
    CHUNK_BYTES = 16 * 1024  # of right-hand sides at a time; larger chunks were no faster

cdef extern from *:
    enum:
        # Columns to a pass of the trailing update. Each takes two registers, and the pass three.
        SWEEP "(REGISTERS == 16 ? (PARTS == 1 ? 6 : 2) : (PARTS == 1 ? 8 : 6))"
        # Likewise for a pass with two reflectors, where each takes three registers.
        PAIRED_SWEEP "(REGISTERS == 16 ? 4 : 6)"
        # Up to so many columns, each width has code of its own, since dispatch and index
        # arithmetic would outweigh the flops. Two sweeps must span them.
        NARROW "(LANES == 1 ? 0 : PARTS == 1 ? 9 : REGISTERS == 16 ? 4 : 5)"

cdef enum:
    LARGEST_SIZED = NARROW - 1  # unknowns, beside one right-hand side
    LARGEST_HELD = LARGEST_SIZED * 2 // PARTS  # entries of a lone column that stays in registers

# The costs of the two engines in cycles, for qr/costs.pxd and the operations that build on it.
# They are fitted to `python -m benchmarks.sweep`.
cdef extern from *:
    const double PRODUCT_CYCLES "0.8"  # a multiply-add of packs
    const double TILE_CYCLES "100.0"
    const double TILE_ENTRY_CYCLES "2.0"  # to gather one
    const double TILE_COLUMN_CYCLES "20.0"  # a reflector's square root, as far as it is not hidden
    const double TILE_SIDE_CYCLES "70.0"  # to substitute, check and scatter one
    const double PIVOTING_SLOWDOWN "4.0"  # of a tile
    const double FACTOR_CYCLES "3000.0"  # one matrix: to start, for each entry, for each step
    const double FACTOR_ENTRY_CYCLES "6.0"
    const double FACTOR_STEP_CYCLES "150.0"
    const double MATRIX_CYCLES "8000.0"  # the same three for solving, which also scales and pivots
    const double MATRIX_ENTRY_CYCLES "15.0"
    const double MATRIX_STEP_CYCLES "600.0"
    const double MATRIX_PIVOTING_SLOWDOWN "1.3"
    const double SIDE_PRODUCT_CYCLES "0.7"  # for a pack of its right-hand sides
    const double SIDE_ENTRY_CYCLES "4.0"
    const double ESTIMATE_SIDES "3.0"  # judging the rank costs as much as so many packs
