"""A hash table that numbers *phrases*, which are short runs of 64-bit words, in the order that they
are added.
"""

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from pacerank.core.memory cimport make_room

import os

cdef enum:
    LEAST_ROOM = 1024


@cython.final
cdef class Phrases:
    """The hash's seed is random, so that nobody can send phrases that all collide."""

    def __cinit__(self):
        self.seed = int.from_bytes(os.urandom(8), "little")
        self.clear()

    def __dealloc__(self):
        PyMem_Free(self.entries)
        PyMem_Free(self.words)

    cdef int add(self, const uint64_t* words, Py_ssize_t size) except -1:
        """Add a phrase if it is new, and return its number."""
        if 4 * self.count >= self.entry_room:
            self._spread(2 * self.entry_room)
        cdef Entry* entry = self._entry_for(words, size)
        if entry.number < 0:
            make_room(<void**>&self.words, &self.word_room, self.word_count + size + 1, 8)
            memcpy(self.words + self.word_count, words, 8 * size)
            entry.start = self.word_count
            entry.size = size
            entry.number = self.count
            self.word_count += size
            self.count += 1
        return entry.number

    cdef int clear(self) except -1:
        cdef Py_ssize_t place
        for place in range(self.entry_room):
            self.entries[place].number = -1
        self.count = self.word_count = 0
        return self._spread(LEAST_ROOM)

    cdef int _spread(self, Py_ssize_t room) except -1:
        """Move the entries to a table of this size, which is a power of two."""
        cdef Entry* old = self.entries
        cdef Py_ssize_t old_room = self.entry_room
        cdef Py_ssize_t place
        cdef Entry* new = <Entry*>PyMem_Malloc(room * sizeof(Entry))
        if new == NULL:
            raise MemoryError
        for place in range(room):
            new[place].number = -1
        self.entries = new
        self.entry_room = room
        for place in range(old_room):
            if old[place].number >= 0:
                self._entry_for(self.words + old[place].start, old[place].size)[0] = old[place]
        PyMem_Free(old)
        return 0
