cimport cython

cdef int _FEW, _FEW_WANTED

cdef void best_first(
    const double[::1] keys, int count, int wanted, int[::1] ranked, int[::1] spare, double[::1] places
) noexcept nogil
@cython.locals(is_right=cython.bint, left=cython.long, right=cython.long)
cdef void merge_sort(const double[::1] keys, int count, int[::1] ranked, int[::1] spare) noexcept nogil
