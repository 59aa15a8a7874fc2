from ..base.job cimport Runner
from ..base.views cimport Kind

cdef Runner engine_for(Kind kind) noexcept nogil
