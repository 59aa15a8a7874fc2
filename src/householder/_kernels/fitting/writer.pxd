"""Writes solutions, sums of squares, ranks and standard errors, in the caller's units."""

from ..base.arena cimport Arena, take
from ..base.job cimport PARTIAL_QR, SOLVE, Job, Operation, Report
from ..base.options cimport (
    COARSER_ROWS,
    COVARIANCE,
    COV_FACTOR,
    ERRORS,
    POINT_VARIANCE,
    Options,
    has,
)
from ..base.tasks cimport Team
from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.tile cimport Lanes
from .covariance cimport Covariance, take_covariance
from .partial_qr cimport PartialQR
from .request cimport FitRequest, Outputs, PartialQRRequest, PointVariances, Triangles
from .solution cimport RightHandSides, Sink, Solution
from .triangles cimport write_partial_qr

# The last stage of a fit.
ctypedef struct Writer:
    const Outputs* out
    const Triangles* triangles  # for PARTIAL_QR
    const PointVariances* points  # with POINT_VARIANCE, the driver sets them
    isize n
    Options options
    bint square  # a short rank means singular
    Report* report
    Team* team
    reals freedom  # the residual's degrees of freedom; NaN where there are no errors to give
    mask empty
    double epsilon  # of the coarsest arithmetic behind the rows
    Covariance covariance
    unsigned rooted  # lanes whose root must stay as an earlier pass wrote it
    reals* shifts

cdef extern void write_systems(
    Writer* writer, Solution* solution, const Lanes* lanes, unsigned chosen
) noexcept nogil

cdef extern void write_sides(
    Writer* writer, Solution* solution, RightHandSides* sides, const Lanes* lanes, unsigned wanted
) noexcept nogil


cdef inline bint wants_errors(Options options) noexcept nogil:
    return has(options, ERRORS) or has(options, COVARIANCE)


cdef inline bint wants_inverse(Options options) noexcept nogil:
    return wants_errors(options) or has(options, COV_FACTOR) or has(options, POINT_VARIANCE)


cdef inline void lay_out_writer(
    Writer* writer, Arena* arena, const FitRequest* request
) noexcept nogil:
    cdef const Job* job = &request.job
    cdef isize n = job.shape.n
    writer.out, writer.n, writer.options = &request.out, n, job.options
    writer.square, writer.report, writer.team = job.operation == SOLVE, job.report, job.team
    writer.rooted, writer.epsilon = 0, EPSILON
    if has(job.options, COARSER_ROWS):
        writer.epsilon = max(writer.epsilon, request.rule.epsilon)
    if wants_inverse(job.options):
        writer.covariance = take_covariance(arena, n, writer.epsilon)
    if job.operation == PARTIAL_QR:
        writer.triangles = &(<const PartialQRRequest*>request).triangles
        writer.shifts = <reals*>take(arena, n + 1, sizeof(reals))


cdef inline void write_solution(
    void* writer, Solution* solution, RightHandSides* sides, const Lanes* lanes, unsigned chosen
) noexcept nogil:
    cdef isize c
    (<Writer*>writer).rooted = 0
    for c in range(sides.width if sides.finished != NULL else 0):
        (<Writer*>writer).rooted |= sides.finished[c]
    write_systems(<Writer*>writer, solution, lanes, chosen)
    write_sides(<Writer*>writer, solution, sides, lanes, chosen)


cdef inline void write_triangles(
    void* writer, PartialQR* qr, const Lanes* lanes, unsigned chosen
) noexcept nogil:
    write_partial_qr((<Writer*>writer).triangles, qr, lanes, (<Writer*>writer).shifts, chosen)


cdef inline Sink sink_of(Writer* writer, Operation operation) noexcept nogil:
    cdef Sink sink = Sink(writer, write_solution, NULL)
    if operation == PARTIAL_QR:
        sink.take_partial_qr = write_triangles
    return sink
