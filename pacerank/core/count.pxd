from pacerank.core.page cimport Page, DISTINCT
from pacerank.core.score cimport yield_of

cdef bint count(Page page, double weight) noexcept nogil
cdef bint _is_plausible(Page page, int item, int signal, int slot) noexcept nogil
