"""Writes a tape's values or derivatives at given points, with a point in each lane."""

from ..base.arena cimport Arena, take
from ..base.job cimport DECLINED, Job
from ..base.launch cimport launch, tiled_items
from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.gather cimport gather, scatter
from ..tiles.tile cimport Lanes, lane_system, over_systems
from .interpreter cimport Column, Interpreter
from .request cimport TapeRequest
from .tuning cimport EVALUATED_PACKS, GROUP, MOST_EVALUATED_ROWS


cdef void write_results(
    const TapeRequest* request, const Column* results, Lanes lanes, isize row, isize count
) noexcept nogil:
    """Write a block of the values, or of each derivative."""
    cdef isize j, n = request.job.shape.n
    cdef Column result
    for j in range(n if request.derivatives else 1):
        result, lanes.column = results[j if request.derivatives else n], j
        scatter(&request.out, &lanes, row, count, 1, result.at, result.step, ALL_LANES)


cdef void evaluate_points(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    """The Body of `evaluate_tape`."""
    cdef TapeRequest* request = <TapeRequest*>job
    cdef isize point, lane, row, count, m = job.shape.m, n = job.shape.n
    cdef isize groups = EVALUATED_PACKS // GROUP // max(request.tape.row_slots, 1)
    cdef isize block_rows = min(max(groups, 1) * GROUP, <isize>MOST_EVALUATED_ROWS)
    cdef isize systems[LANES]
    cdef Interpreter interpreter
    cdef Lanes lanes
    cdef pack* parameters = <pack*>take(arena, n, sizeof(pack))
    lay_out_interpreter(&interpreter, arena, request.tape, m, n, block_rows)
    for point from first <= point < stop by LANES:
        lanes = over_systems(point, stop)
        for lane in range(LANES):
            systems[lane] = request.owners[lane_system(&lanes, lane)]
        gather(&request.parameters, &lanes, 0, 1, n, parameters, n)
        load_systems(&interpreter, systems)
        set_point(&interpreter, parts_of(parameters))
        for row from 0 <= row < m by block_rows:
            count = min(block_rows, m - row)
            run_tape(&interpreter, row, count, request.derivatives)
            write_results(request, interpreter.results, lanes, row, count)


cdef public isize evaluate_tape(Job* job, char* scratch, isize capacity) noexcept nogil:
    if PARTS == 2 or not DOUBLE:
        return DECLINED
    cdef isize m = job.shape.m, points = job.shape.systems
    cdef double cycles = m * (<TapeRequest*>job).tape.row_cycles
    return launch(job, evaluate_points, tiled_items(points, cycles, m), scratch, capacity)
