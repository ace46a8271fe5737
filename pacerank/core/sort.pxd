cimport cython
from pacerank.core.page cimport Page
from pacerank.core cimport vectors

cdef int _FEW, _FEW_WANTED

cdef void order_by_scores(Page page) noexcept nogil
cdef void best_first(Page page, const double[::1] keys, int count, int wanted, int[::1] ranked) noexcept nogil
@cython.locals(place=cython.int)
cdef void _insert(const double[::1] keys, int held, int wanted, int[::1] ranked) noexcept nogil
@cython.locals(is_right=cython.bint, left=cython.long, right=cython.long)
cdef void merge_sort(const double[::1] keys, int count, int[::1] ranked, int[::1] spare) noexcept nogil
