cimport cython
from libc.stdint cimport uint8_t, uint32_t, uint64_t

from pacerank.core.cursor cimport Text, first_bytes, word_at


cdef struct Entry:
    uint32_t start  # where the phrase begins in the table's `words`
    uint32_t size
    int number  # the phrase's number, or -1 if the entry is empty


cdef inline uint64_t mixed(uint64_t hash, uint64_t word) noexcept:
    """A hash with one more word mixed into it. The multiplier is 2^64 over the golden ratio."""
    hash = (hash ^ word) * 0x9E3779B97F4A7C15ULL
    return hash ^ (hash >> 32)


cdef inline Py_ssize_t write_words(uint64_t* words, Text text) noexcept:
    """Copy text into words, padding the last with zeros, and return how many it took.

    It reads up to 7 bytes past the text's end.
    """
    cdef Py_ssize_t count = 0
    while 8 * count < text.size:
        words[count] = first_bytes(word_at(text.start + 8 * count), text.size - 8 * count)
        count += 1
    return count


@cython.final
cdef class Phrases:
    cdef Entry* entries
    cdef uint64_t* words
    cdef Py_ssize_t entry_room, word_room, count, word_count
    cdef uint64_t seed

    cdef int add(self, const uint64_t* words, Py_ssize_t size) except -1
    cdef int clear(self) except -1
    cdef int _spread(self, Py_ssize_t room) except -1

    cdef inline int number_of(self, const uint64_t* words, Py_ssize_t size) noexcept:
        """A phrase's number, or -1 if it is not in the table."""
        return self._entry_for(words, size).number

    cdef inline Entry* _entry_for(self, const uint64_t* words, Py_ssize_t size) noexcept:
        """The entry that holds a phrase (a run of words), or the empty one that it would go in."""
        cdef uint64_t hash = self.seed
        cdef Py_ssize_t place
        cdef Entry* entry
        for place in range(size):
            hash = mixed(hash, words[place])
        hash = mixed(hash, 0)
        while True:
            entry = &self.entries[hash & (self.entry_room - 1)]
            if entry.number < 0 or self._holds(entry, words, size):
                return entry
            hash += 1

    cdef inline bint _holds(self, Entry* entry, const uint64_t* words, Py_ssize_t size) noexcept:
        cdef Py_ssize_t place
        if entry.size != size:
            return False
        for place in range(size):
            if self.words[entry.start + place] != words[place]:
                return False
        return True
