"""One thread's four stages of a fit with a system in each lane: load, fold, solve and write."""

from ..base.arena cimport Arena
from ..base.views cimport isize
from ..qr.tile_set cimport Tiles
from ..simd.pack cimport *
from .loader cimport Loader, Variant
from .partial_qr cimport PartialQR, RowUpdater
from .request cimport FitRequest
from .row_source cimport RowSource
from .solver cimport Solver
from .writer cimport Writer

# The tiles, and the state of each stage.
ctypedef struct Stages:
    Tiles tiles
    Loader loader
    RowUpdater updater
    Solver solver  # its sink is the writer, unless a driver puts another in its place
    Writer writer

# Takes the scratch for so many tiles, each able to hold so many rows at once, the triangle's
# included. The stages point at one another, so they must not be moved afterwards.
cdef extern void lay_out_stages(
    Stages* stages, Arena* arena, const FitRequest* request, isize tiles, isize rows
) noexcept nogil

# Loads so many of the source's rows from `row` on, and folds them into a partial QR of the given
# variant. Its triangle must be empty or whole, and its tile must have room for them.
cdef extern void fold_rows(
    Stages* stages, PartialQR* qr, RowSource* source, isize row, isize rows, Variant variant
) noexcept nogil


cdef inline pack* tile_at(Stages* stages, isize t) noexcept nogil:
    """Return tile t, or NULL while the scratch is only measured."""
    return stages.tiles.first + (t * stages.tiles.spacing if stages.tiles.first != NULL else 0)
