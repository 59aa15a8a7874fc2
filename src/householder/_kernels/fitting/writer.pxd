"""Writes solutions, sums of squares, ranks and standard errors, in the caller's units."""

from ..base.arena cimport Arena
from ..base.job cimport Job, Report
from ..base.options cimport COVARIANCE, COV_FACTOR, ERRORS, POINT_VARIANCE, Options, has
from ..base.tasks cimport Team
from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.tile cimport Lanes
from .covariance cimport Covariance
from .request cimport FitRequest, Outputs, PointVariances, Triangles
from .solution cimport RightHandSides, Sink, Solution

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
    mask empty  # lanes with no rows in use
    double epsilon  # of the coarsest arithmetic behind the rows
    Covariance covariance
    unsigned factor_written  # lanes whose covariance factor must stay as an earlier pass wrote it
    reals* shifts  # scratch for write_partial_qr

# Points a writer at the request's results, and takes the scratch that they need.
cdef extern void lay_out_writer(
    Writer* writer, Arena* arena, const FitRequest* request
) noexcept nogil

# Makes `sink` pass solutions to the writer or, for PARTIAL_QR, the partial QRs themselves.
cdef extern void connect_writer(Writer* writer, const Job* job, Sink* sink) noexcept nogil

# Writes what all right-hand sides of the chosen lanes share: the rank, the count of rows and any
# covariance factor. It also notes short ranks in the report.
cdef extern void write_systems(
    Writer* writer, Solution* solution, const Lanes* lanes, unsigned chosen
) noexcept nogil

# Writes x, the rss and any errors, in the lanes that are wanted and not answered already. It needs
# `write_systems` to have run, and overwrites sides.x.
cdef extern void write_sides(
    Writer* writer, Solution* solution, RightHandSides* sides, const Lanes* lanes, unsigned wanted
) noexcept nogil


cdef inline bint wants_errors(Options options) noexcept nogil:
    """Tell whether the job asks for standard errors or a covariance."""
    return has(options, ERRORS) or has(options, COVARIANCE)


cdef inline bint wants_inverse(Options options) noexcept nogil:
    """Tell whether the job asks for any result that needs W = R⁻¹."""
    return wants_errors(options) or has(options, COV_FACTOR) or has(options, POINT_VARIANCE)


cdef inline void write_solution(
    void* context, Solution* solution, RightHandSides* sides, const Lanes* lanes, unsigned chosen
) noexcept nogil:
    """Write all the results of the chosen lanes. It is a TakeSolution whose context is a Writer."""
    cdef Writer* writer = <Writer*>context
    cdef isize c
    writer.factor_written = 0
    if sides.answered != NULL:
        for c in range(sides.width):
            writer.factor_written |= sides.answered[c]
    write_systems(writer, solution, lanes, chosen)
    write_sides(writer, solution, sides, lanes, chosen)
