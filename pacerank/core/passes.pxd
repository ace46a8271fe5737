cimport cython
from libc.math cimport sqrt
from pacerank.core.count cimport count
from pacerank.core.fill cimport fill
from pacerank.core.page cimport Page
from pacerank.core.score cimport heaviest_weight, list_of, score, yield_of

@cython.final
cdef class Pass:
    cdef Page page
    cdef int layout, surplus
    cdef unsigned long long luck
    cdef const long long[::1] starts, entry_starts, mark_starts
    cdef const int[::1] sizes, slots, layouts, rule_counts
    cdef const double[::1] weights
    cdef const double[:, ::1] slot_weights, seen
    cdef const int[:, ::1] heaviest_first, rules
    cdef const unsigned char[::1] searches

    cpdef rank_by(self, const double[::1] objective, int order, int shuffle, int surplus)
    cdef double _surplus(self) noexcept nogil
    cpdef squares(self, const double[::1] gains, double[::1] sums)
    cdef void select(self, Py_ssize_t session) noexcept nogil
    cdef void _lay_out(self, int layout) noexcept nogil
    cdef double _size_of(self, int item, int signal, double scale) noexcept nogil
    @cython.locals(is_real=cython.bint)
    cpdef rank(self, const double[::1] gains, const long long[::1] edges, double[::1] totals, int[::1] shown)
    @cython.locals(tally=cython.double[:, ::1], touched=cython.int[::1], is_objective=cython.bint)
    cpdef moments(self, double[:, ::1] sums)
    cpdef peaks(self, double[:, ::1] largest)

cpdef scatter(
    const int[::1] session_of, const long long[::1] rows, const long long[::1] starts, int meter,
    long long[::1] cursors, unsigned short[::1] items, int[::1] meters
)
