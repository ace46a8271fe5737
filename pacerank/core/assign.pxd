from libc.math cimport INFINITY
from pacerank.core.page cimport Page
from pacerank.core.sort cimport merge_sort


cdef int assign(Page page, int rows, int columns) except -1 nogil
cdef void warm_start(Page page, int size) noexcept nogil
