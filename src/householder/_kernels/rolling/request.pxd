"""The request for fits over trailing windows."""

from ..base.views cimport isize
from ..fitting.request cimport FitRequest, Groups, PointVariances

ctypedef struct Decay:
    double halflife  # in the units of `times`, or else in rows; 0 if rows keep their weights
    const void* times  # of the rows, which never decrease within a window; or NULL
    bint whole_times  # they are 64-bit integers, and not doubles
    bint relative  # scale up each window's sums of squares by as much as all its rows have aged

ctypedef struct Windows:
    isize length  # of each window; with `firsts`, of the longest segment
    isize warm_up  # a window that spans no more rows than this is NaN
    const isize* firsts  # each window's first row, which never decreases; or NULL
    Groups segments  # with `firsts`: runs of windows, which all hold the last row of the first
    Decay decay  # it needs WEIGHTS

ctypedef struct RollingRequest:  # LEAST_SQUARES with WINDOWS
    FitRequest fit
    Windows windows
    PointVariances last_rows  # of the windows

cdef enum:
    # In place of a rank, until the second pass. Under a decay, single precision leaves these
    # windows for the caller to fit in double.
    PENDING = -2
