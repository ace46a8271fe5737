cimport cython
from libc.stdint cimport uint64_t

from pacerank.core.candidates cimport Candidates, Cell, Row
from pacerank.core.phrases cimport Phrases


# One attribute's part of `numbers`. The plan's bounds on that attribute, which cut its values into
# *bands*, run from `edges` up to `named`. The numbers that the plan names exactly run on to `end`.
cdef struct Bands:
    Py_ssize_t edges, named, end


@cython.final
cdef class KindCache:
    cdef Phrases phrases
    cdef list kinds
    cdef object learn
    cdef Bands* bands
    cdef double* numbers
    cdef uint64_t* words  # the key of the item that is being looked up
    cdef Py_ssize_t attributes, word_room

    cdef list kinds_of(self, Candidates candidates)
    cdef int _learn(self, Candidates candidates, list kinds, list missing) except -1
    cdef Py_ssize_t _describe(self, Candidates candidates, Row* row) except -1
    cdef Py_ssize_t _band_of(self, Candidates candidates, Cell* cell) noexcept
