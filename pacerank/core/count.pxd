cimport cython
from pacerank.core.page cimport Page, DISTINCT
from pacerank.core.score cimport yield_of

@cython.locals(is_plain=cython.bint, plausible=cython.bint, signals=cython.Py_ssize_t, stride=cython.Py_ssize_t)
cdef bint count(Page page, double weight) noexcept nogil
cdef bint _is_plausible(Page page, int item, int signal, int slot) noexcept nogil
