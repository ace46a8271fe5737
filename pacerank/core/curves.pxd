cimport cython
from libc.math cimport NAN
from pacerank.core.count cimport count
from pacerank.core.fill cimport fill
from pacerank.core.page cimport Page
from pacerank.core.passes cimport Pass
from pacerank.core.score cimport list_of, score
from pacerank.core.seen_merge cimport SeenMerge
from pacerank.core.sort cimport best_first

cdef int _BY_RANKING, _BY_MERGING, _BY_SEEN_MERGE

@cython.final
cdef class Tracer:
    cdef Pass sessions
    cdef Page page
    cdef SeenMerge seen_merge
    cdef int member_count, others
    cdef bint is_flat
    cdef const int[::1] first_row, next_row
    cdef const double[:, ::1] levels
    cdef double[:, ::1] amounts, squares
    cdef double[::1] gains, weights, values, moved, moved_flats, best
    cdef int[::1] members, rest, merged, is_member, shown
    cdef unsigned char[::1] taken

    cpdef trace(self, const long long[::1] edges, double[:, :, ::1] amounts)
    @cython.locals(is_plain=bint, is_sorted=bint, by_seen=bint, other_seen_prices=int)
    cdef int _trace_session(self, double weight) except -1 nogil
    cdef int _trace_meter(self, int meter, int way, double weight) except -1 nogil
    @cython.locals(found=int, previous=int)
    cdef int _seen_prices(self) noexcept nogil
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
