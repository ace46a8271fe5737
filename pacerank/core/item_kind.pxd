cimport cython
from libc.stdint cimport uint32_t

cdef enum:
    BLOCK = 4  # meters that are copied at once


@cython.final
cdef class Kind:
    cdef readonly tuple meters, distinct, values
    cdef readonly dict groups, labels
    cdef readonly bytes keys
    cdef readonly object restricting
    cdef uint32_t likeness
    cdef Py_ssize_t distinct_count
    # Those of the `meters` that run in the `scopes` of the last page, and room for a last block.
    cdef bytes scopes
    cdef int* running
    cdef Py_ssize_t running_count
