cimport cython
from libc.stdint cimport uint32_t

cdef enum:
    BLOCK = 4  # how many meters are copied into a page at once


@cython.final
cdef class Kind:
    cdef readonly tuple meters, distinct, values
    cdef readonly dict groups, labels
    cdef readonly bytes keys
    cdef readonly object restricting
    cdef uint32_t likeness
    cdef Py_ssize_t distinct_count
    # A cache of those `meters` that count in the last page's `scopes`. `running` has a spare
    # `BLOCK` at its end.
    cdef bytes scopes
    cdef int* running
    cdef Py_ssize_t running_count
