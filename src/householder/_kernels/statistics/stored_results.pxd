"""Corrects a fit's results in the caller's arrays, which may be less precise than this build."""

from ..base.views cimport COMPLEX64, FLOAT32, View, address, isize
from ..simd.pack cimport *
from ..tiles.convert cimport is_complex
from ..tiles.gather cimport scatter
from ..tiles.tile cimport lane_system, own_kind
from .request cimport SecondPassRequest
from .row_blocks cimport RowBlocks


cdef inline bint is_single(const View* view) noexcept nogil:
    """Whether the array has single precision."""
    return view.kind == FLOAT32 or view.kind == COMPLEX64


cdef inline double as_stored(const View* view, double value) noexcept nogil:
    """The value, rounded to the array's precision."""
    return <double><float>value if is_single(view) else value


cdef inline void store_rounded(
    RowBlocks* blocks, const View* view, pack* values, isize count
) noexcept nogil:
    """Write `count` values for each fit, into an array that may be real, or of single precision."""
    cdef isize j, lane, part
    cdef real value
    cdef char* at
    if view.kind == own_kind():
        scatter(view, &blocks.fits, 0, count, 1, values, 1, blocks.chosen)
        return
    for lane in range(blocks.fits.live):
        for j in range(count):
            at = address(view, lane_system(&blocks.fits, lane), j, 0)
            for part in range(PARTS if is_complex(view.kind) else 1):
                value = lanes_of(parts_of(values + j) + part)[lane]
                if is_single(view):
                    (<float*>at)[part] = <float>value
                else:
                    (<double*>at)[part] = value


cdef inline void scale_entries(
    const View* view, isize fit, isize rows, isize columns, double factor
) noexcept nogil:
    """Multiply one fit's entries in double precision, if the array is there."""
    cdef isize i, j, part
    cdef char* at
    if view.data == NULL:
        return
    cdef char* start = address(view, fit, 0, 0)
    for i in range(rows):
        for j in range(columns):
            at = start + i * view.row_stride + j * view.columns.stride
            for part in range(PARTS if is_complex(view.kind) else 1):
                if is_single(view):
                    (<float*>at)[part] = <float>((<float*>at)[part] * factor)
                else:
                    (<double*>at)[part] *= factor


cdef inline void scale_errors(
    const SecondPassRequest* request, isize fit, double variance_ratio, double error_ratio
) noexcept nogil:
    """Multiply one fit's covariance by the first ratio, and its errors by the second."""
    cdef isize n = request.job.shape.n
    scale_entries(&request.covariance, fit, n, n, variance_ratio)
    scale_entries(&request.errors, fit, n, 1, error_ratio)
