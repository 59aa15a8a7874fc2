"""The request for fits over trailing windows."""

from ..base.views cimport isize
from ..fitting.request cimport FitRequest, Groups, PointVariances

ctypedef struct Windows:
    isize length  # of each window; with `firsts`, of the longest segment
    isize warm_up  # a window that spans no more rows than this is NaN
    const isize* firsts  # each window's first row, which never decreases; or NULL
    Groups segments  # with `firsts`: runs of windows, which all hold the last row of the first

ctypedef struct RollingRequest:  # LEAST_SQUARES with WINDOWS
    FitRequest fit
    Windows windows
    PointVariances last_rows  # of the windows
