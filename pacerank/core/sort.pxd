cimport cython
from libc.math cimport INFINITY as inf
from pacerank.core.page cimport Page

cdef int _FEW, _FEW_WANTED

@cython.locals(place=cython.int, key=cython.float)
cdef void best_first(Page page, const double[::1] keys, int count, int wanted, int[::1] ranked) noexcept nogil
@cython.locals(is_right=cython.bint, left=cython.long, right=cython.long)
cdef void merge_sort(const double[::1] keys, int count, int[::1] ranked, int[::1] spare) noexcept nogil
