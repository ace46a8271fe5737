"""The table in which a worker looks up what has been learned."""

cimport cython
from cpython.unicode cimport PyUnicode_AsUTF8AndSize
from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

import numpy as np


cpdef uint64_t key_of(name) except 0:
    """The 64-bit hash of an id as text."""
    cdef Py_ssize_t size
    name = name if type(name) is str else str(name)
    cdef const char* text = PyUnicode_AsUTF8AndSize(name, &size)
    return key_of_text(<const uint8_t*>text, size)


@cython.final
cdef class Lookup:
    """A hash table of beliefs for one plan. It also counts how often each of its items is a candidate.

    `settings[signal]` has six numbers: the signal's column in a page, whether learning changes it,
    the power of a prediction, the weight of exploring, and the least and greatest value.
    `exploration` is the page's column for the bonus for exploring, or -1. `fresh` has the four
    factors of each signal for an item that the table lacks. An item's *offers* are the times that it
    was a candidate, and its *likeness* is a checksum of its attributes.

    It starts empty, with room for about `expected` rows. `size` is how many it has.
    """

    def __init__(self, Py_ssize_t expected, Py_ssize_t signals):
        self.signals = signals
        self.room = expected + expected // 2 + 4
        self.table = self.rows = np.zeros((self.room, FACTORS + 4 * signals), np.uint32)
        self.configure(np.zeros(4 * signals, np.float32), np.zeros((signals, 6)), -1)

    def configure(self, const float[::1] fresh, const double[:, ::1] settings, Py_ssize_t exploration):
        if not (len(fresh) == 4 * self.signals and len(settings) == self.signals and settings.shape[1] == 6):
            raise ValueError("the settings are of other signals")
        self.fresh = fresh
        self.settings = settings
        self.exploration = exploration

    def suits(self, Py_ssize_t size):
        """Whether it could hold so many rows without being either slow or mostly empty."""
        return self.room // 4 - 1_000 <= size <= 3 * self.room // 4

    def count_absent(self, const uint64_t[::1] keys):
        cdef Py_ssize_t row, absent = 0
        with nogil:
            for row in range(keys.shape[0]):
                absent += self.key_at(self.place_of(keys[row])) == 0
        return absent

    def put(self, const uint64_t[::1] keys, const uint32_t[::1] likeness, const float[:, ::1] factors):
        """Add or overwrite rows. Those that are there keep their count of offers."""
        cdef Py_ssize_t row
        cdef bint has_room = True
        if not (len(keys) == len(likeness) == len(factors) and factors.shape[1] == 4 * self.signals):
            raise ValueError("the arrays of the beliefs differ in size")
        with nogil:
            for row in range(keys.shape[0]):
                has_room &= self._put(keys[row], likeness[row], &factors[row, 0])
        if not has_room:
            raise ValueError("the table is full")

    def remove(self, const uint64_t[::1] keys):
        cdef Py_ssize_t row, place
        for row in range(keys.shape[0]):
            place = self.place_of(keys[row])
            if self.key_at(place):
                self._vacate(place)

    def resized(self, Py_ssize_t expected):
        """A copy, with no settings and no offers. Another thread may go on ranking by this one."""
        cdef Lookup copy = Lookup(max(expected, self.size), self.signals)
        cdef Py_ssize_t place
        with nogil:
            for place in range(self.room):
                copy._put(self.key_at(place), self.table[place, LIKENESS], &self.table[place, FACTORS])
        return copy

    def twin(self):
        """A table that shares this one's rows, with no settings. Only one of the two may be used
        afterwards.
        """
        cdef Lookup twin = Lookup(0, self.signals)
        twin.table = twin.rows = self.rows
        twin.room = self.room
        twin.size = self.size
        return twin

    def contents(self):
        """The arguments of `put` that would make it again."""
        keys = self.rows[:, :LIKENESS].copy().view(np.uint64)[:, 0]
        rows = self.rows[keys != 0]
        return keys[keys != 0], rows[:, LIKENESS].copy(), rows[:, FACTORS:].copy().view(np.float32)

    def take_offers(self):
        """The keys of the items that were candidates since the last call, and how often each was."""
        cdef Py_ssize_t place, found = 0
        keys = np.empty(self.room, np.uint64)
        offers = np.empty(self.room, np.float32)
        cdef uint64_t[::1] found_keys = keys
        cdef float[::1] found_offers = offers
        for place in range(self.room):
            if self.table[place, OFFERS]:
                found_keys[found] = self.key_at(place)
                found_offers[found] = self.table[place, OFFERS]
                self.table[place, OFFERS] = 0
                # A page that was filled on a thread may have counted a row that was removed meanwhile.
                found += self.key_at(place) != 0
        return keys[:found].copy(), offers[:found].copy()

    cdef bint _put(self, uint64_t key, uint32_t likeness, const void* factors) noexcept nogil:
        """Add or overwrite a row. Returns False if the table is full.

        One row always stays empty, since a search for a missing key ends only at an empty row.
        """
        cdef Py_ssize_t place
        if key == 0:
            return True
        place = self.place_of(key)
        if self.key_at(place) == 0:
            if self.size + 1 >= self.room:
                return False
            self.size += 1
            memcpy(&self.table[place, 0], &key, 8)
        self.table[place, LIKENESS] = likeness
        memcpy(&self.table[place, FACTORS], factors, 16 * self.signals)
        return True

    cdef void _vacate(self, Py_ssize_t hole) noexcept nogil:
        """Empty a row. Each later row whose search passes the hole moves back into it, leaving a
        hole in turn.
        """
        cdef Py_ssize_t place = hole, row_bytes = 4 * self.table.shape[1]
        while True:
            place = place + 1 if place + 1 < self.room else 0
            if self.key_at(place) == 0:
                break
            if self._steps(self.home_of(self.key_at(place)), place) >= self._steps(hole, place):
                memcpy(&self.table[hole, 0], &self.table[place, 0], row_bytes)
                hole = place
        memset(&self.table[hole, 0], 0, row_bytes)
        self.size -= 1

    cdef Py_ssize_t _steps(self, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
        return end - start if end >= start else end + self.room - start
