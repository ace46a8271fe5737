cimport cython
from libc.stdint cimport uint64_t

from pacerank.core.cursor cimport Cursor, word_at
from pacerank.core.phrases cimport Phrases
from pacerank.core.syntax cimport end_key

cdef enum:
    OTHER = -1  # a key that is none of the names
    GUESSES = 256  # a power of two; keys in later places share the guesses of earlier ones


# A key of up to 16 bytes as it was written, with its quotes or its header.
cdef struct Spelling:
    uint64_t[2] words
    uint64_t[2] masks
    int size
    int number


@cython.final
cdef class Names:
    cdef Phrases phrases
    # A *guess* is the key that stood in the same place of an object the last time.
    cdef Spelling[2][GUESSES] guesses  # [is_packed][place]
    cdef uint64_t* words  # the key that is being looked up
    cdef Py_ssize_t longest

    cdef int _look_up(self, Cursor* cursor, Spelling* guess) noexcept

    cdef inline int read_key(self, Cursor* cursor, Py_ssize_t place) noexcept:
        """Read the key that is in this `place` of its object. Returns its name's number, or OTHER."""
        cdef Spelling* guess = &self.guesses[cursor.is_packed][place & (GUESSES - 1)]
        cdef uint64_t first = word_at(cursor.at) & guess.masks[0]
        cdef uint64_t second = word_at(cursor.at + 8) & guess.masks[1]
        cdef int number = guess.number
        if first == guess.words[0] and second == guess.words[1]:
            cursor.at += guess.size
        else:
            number = self._look_up(cursor, guess)
        end_key(cursor)
        return number
