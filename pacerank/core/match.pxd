cimport cython
from libc.math cimport INFINITY
from pacerank.core.assign cimport assign, warm_start
from pacerank.core.page cimport Page
from pacerank.core.rules cimport put
from pacerank.core.sort cimport best_first, merge_sort

cdef int _WARM_START_FROM

cdef int excess_of(Page page, bint limited) noexcept nogil
cdef bint _admit(Page page, int item) noexcept nogil
cdef void by_sort(Page page) noexcept nogil
cdef int by_matrix(Page page, bint limited) except -1 nogil
@cython.locals(is_needed=cython.bint)
cdef void keep_contenders(Page page) noexcept nogil
cdef void _by_greedy(Page page, bint limited) noexcept nogil
@cython.locals(by_item=cython.bint, may_sit=cython.bint)
cdef int _by_assignment(Page page, int benches, int excess) except -1 nogil
