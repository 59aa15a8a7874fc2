"""What the driver in fit_wide.pyx shares with its neighbours."""

from ..base.job cimport Shape
from ..base.views cimport View
from ..fitting.request cimport FitRequest
from ..fitting.tile_fit cimport TileFit
from ..qr.tile_set cimport Tiles
from ..simd.pack cimport *
from ..tiles.prefetch cimport Lookahead

ctypedef struct Wide:
    const FitRequest* request
    View transpose
    Tiles tiles
    reals* factors  # n for each tile
    pack* x
    pack* inverses
    pack* scratch
    Lookahead ahead
    TileFit general  # for what the guard turns down


cdef inline bint is_plainly_wide(const FitRequest* request) noexcept nogil:
    cdef Shape shape = request.job.shape
    return max(1, request.rows.min_rows) <= shape.m < shape.n and shape.k >= 1
