cimport cython
from libc.math cimport INFINITY
from pacerank.core.page cimport Page
from pacerank.core.score cimport yield_of
from pacerank.core.sort cimport best_first

@cython.final
cdef class SeenMerge:
    cdef Page page
    cdef int counted, others
    cdef double[::1] counted_scores, other_scores, weights, yields, best, amounts
    cdef int[::1] is_counted, ranked

    cdef void set_apart(self, Py_ssize_t first, Py_ssize_t last, int signal) noexcept nogil
    @cython.locals(fewest=int, most=int, chosen=int, taken=int, slot=int, earned=double)
    cdef double amount_at(self, double gain) noexcept nogil
