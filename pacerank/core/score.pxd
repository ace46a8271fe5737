cimport cython
from pacerank.core.page cimport Page, SUNK, counts_all
from pacerank.core cimport vectors

cdef double _DEPTH, _LARGEST

@cython.locals(flats=cython.bint, count=cython.Py_ssize_t, rows=cython.Py_ssize_t, stride=cython.Py_ssize_t)
cdef void score(Page page) noexcept nogil
@cython.locals(rows=cython.Py_ssize_t, stride=cython.Py_ssize_t)
cdef void _add_gains(Page page) noexcept nogil
cdef void _score_seen(Page page) noexcept nogil
cdef double seen_gain(Page page, int item, int built_in) noexcept nogil
@cython.locals(size=cython.double)
cdef int overflowing(Page page) noexcept nogil
cdef void sink(Page page) noexcept nogil
@cython.locals(least=cython.double, most=cython.double, drop=cython.double)
cdef int score_cells(Page page) except -1 nogil
cdef Py_ssize_t list_of(Page page, int item, int signal) noexcept nogil
cdef double yield_of(Page page, int item, int signal, int slot) noexcept nogil
cdef double heaviest_weight(Page page) noexcept nogil
