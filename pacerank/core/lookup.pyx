"""The table in which a worker looks up what has been learned."""

cimport cython
from cpython.long cimport PyLong_AsLongLongAndOverflow
from cpython.unicode cimport PyUnicode_AsUTF8AndSize
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy

import numpy as np


cpdef uint64_t key_of(name) except 0:
    """FNV-1a of an id as text, mixed as in MurmurHash3. It is never 0, and stored data relies on it."""
    cdef Py_ssize_t size = 0, place
    cdef const char* text
    cdef char digits[20]
    cdef int overflow = 1
    cdef long long number = PyLong_AsLongLongAndOverflow(name, &overflow) if type(name) is int else -1
    cdef uint64_t key = 0xCBF29CE484222325ULL
    if number >= 0:
        while number or not size:
            digits[19 - size], number, size = 48 + number % 10, number // 10, size + 1
        text = &digits[20 - size]
    else:
        name = name if type(name) is str else str(name)
        text = PyUnicode_AsUTF8AndSize(name, &size)
    for place in range(size):
        key = (key ^ <unsigned char>text[place]) * 0x100000001B3ULL
    key = (key ^ (key >> 33)) * 0xFF51AFD7ED558CCDULL
    key = (key ^ (key >> 33)) * 0xC4CEB9FE1A85EC53ULL
    return (key ^ (key >> 33)) or 1


@cython.final
cdef class Lookup:
    """A hash table of beliefs for one plan. It also counts how often each of its items is a candidate.

    `settings[signal]` are its column in a page, whether it is changed, the power of a prediction, the
    weight of exploring, and its least and greatest value. `exploration` is that column, or -1.
    """

    def __init__(self, const uint64_t[::1] keys, const uint32_t[::1] likeness, const float[:, ::1] factors,
                 const float[::1] fresh, const double[:, ::1] settings, Py_ssize_t exploration):
        cdef Py_ssize_t row, place
        self.settings, self.fresh, self.exploration = settings, fresh, exploration
        self.signals, self.room = len(settings), len(keys) + len(keys) // 2 + 1
        if not (len(keys) == len(likeness) == len(factors) and settings.shape[1] == 6
                and factors.shape[1] == len(fresh) == 4 * self.signals):
            raise ValueError("the arrays of the beliefs differ in size")
        self.table = self.rows = np.zeros((self.room, FACTORS + 4 * self.signals), np.uint32)
        with nogil:
            for row in range(keys.shape[0]):
                place = self.place_of(keys[row])
                memcpy(&self.table[place, 0], &keys[row], 8)
                memcpy(&self.table[place, FACTORS], &factors[row, 0], 16 * self.signals)
                self.table[place, LIKENESS] = likeness[row]

    def take_offers(self):
        """The keys of the items that were candidates since the last call, and how often each was."""
        cdef Py_ssize_t place, found = 0
        keys, offers = np.empty(self.room, np.uint64), np.empty(self.room, np.float32)
        cdef uint64_t[::1] own_keys = keys
        cdef float[::1] own_offers = offers
        for place in range(self.room):
            if self.table[place, OFFERS]:
                own_keys[found], own_offers[found] = self.key_at(place), self.table[place, OFFERS]
                self.table[place, OFFERS], found = 0, found + 1
        return keys[:found].copy(), offers[:found].copy()
