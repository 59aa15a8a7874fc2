"""Gives the other compiled modules the builds that are in use."""

from ..base.job cimport Runner
from ..base.views cimport Kind

# The build for a working type, or NULL if it is stale or was not built.
cdef Runner build_for(Kind kind) noexcept nogil
