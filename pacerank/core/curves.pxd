cimport cython
from libc.math cimport NAN
from pacerank.core.count cimport count
from pacerank.core.fill cimport fill
from pacerank.core.page cimport Page
from pacerank.core.passes cimport Pass
from pacerank.core.score cimport list_of, score
from pacerank.core.sort cimport best_first

@cython.final
cdef class Tracer:
    cdef Pass sessions
    cdef Page page
    cdef int owns, others
    cdef bint is_flat
    cdef const int[::1] first_row, next_row
    cdef const double[:, ::1] levels
    cdef double[:, ::1] amounts, squares
    cdef double[::1] gains, weights, values, moved, moved_flats, best
    cdef int[::1] own, rest, merged, owned, shown
    cdef unsigned char[::1] taken

    cpdef trace(self, const long long[::1] edges, double[:, :, ::1] amounts)
    @cython.locals(merges=bint, by_seen=bint)
    cdef int _trace_session(self, double weight) except -1 nogil
    @cython.locals(is_plain=bint)
    cdef bint _is_plain(self) noexcept nogil
    cdef bint _goes_by_seen(self, int meter) noexcept nogil
    cdef void _sort_session(self) noexcept nogil
    @cython.locals(is_moved=bint)
    cdef void _set_apart(self, Py_ssize_t first, Py_ssize_t last, int signal) noexcept nogil
    cdef double _by_ranking(self, int meter, double gain) except? -1 nogil
    cdef double _by_merging(self, double step) noexcept nogil
    cdef bint _ahead(self, int item, int other) noexcept nogil
    cdef void _choose(self, int[::1] items, int count) noexcept nogil
