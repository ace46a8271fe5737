cimport cython
from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

# The offsets in a row of the table, in words of 32 bits. The key takes the first two. The factors
# are floats, four for each signal.
cdef enum:
    LIKENESS = 2  # a checksum of the item's attributes, by which a change in them is noticed
    OFFERS = 3  # how often the item has been a candidate
    FACTORS = 4

cpdef uint64_t key_of(name) except 0


cdef inline uint64_t key_of_text(const uint8_t* text, Py_ssize_t size) noexcept:
    """FNV-1a, mixed as in MurmurHash3. It is never 0. Stored data has these keys, so it must not change."""
    cdef uint64_t key = 0xCBF29CE484222325ULL
    cdef Py_ssize_t place
    for place in range(size):
        key = (key ^ text[place]) * 0x100000001B3ULL
    key = (key ^ (key >> 33)) * 0xFF51AFD7ED558CCDULL
    key = (key ^ (key >> 33)) * 0xC4CEB9FE1A85EC53ULL
    return (key ^ (key >> 33)) or 1


@cython.final
cdef class Lookup:
    cdef uint32_t[:, ::1] table
    cdef const double[:, ::1] settings
    cdef const float[::1] fresh
    cdef Py_ssize_t room, signals, exploration
    cdef unsigned int pages
    cdef readonly Py_ssize_t size
    cdef readonly object rows

    cdef bint _put(self, uint64_t key, uint32_t likeness, const void* factors) noexcept nogil
    cdef void _vacate(self, Py_ssize_t hole) noexcept nogil
    cdef Py_ssize_t _steps(self, Py_ssize_t start, Py_ssize_t end) noexcept nogil

    cdef inline Py_ssize_t home_of(self, uint64_t key) noexcept nogil:
        """The row at which the search for a key begins."""
        return ((key >> 32) * <uint64_t>self.room) >> 32

    cdef inline uint64_t key_at(self, Py_ssize_t place) noexcept nogil:
        cdef uint64_t key
        memcpy(&key, &self.table[place, 0], 8)
        return key

    cdef inline Py_ssize_t place_of(self, uint64_t key) noexcept nogil:
        """The row that holds a key, or else the empty row that it would go in."""
        cdef Py_ssize_t place = self.home_of(key)
        while self.key_at(place) != key and self.key_at(place) != 0:
            place = place + 1 if place + 1 < self.room else 0
        return place
