from ..base.job cimport Runner
from ..base.views cimport Kind

cdef Runner build_for(Kind kind) noexcept nogil
