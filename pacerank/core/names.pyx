"""Tell which of some known names a key in a request is.

A caller writes the keys of all its items in one order. So each key is first compared with a
*guess*, the key that stood in its place the last time. That compares only two 64-bit words, and the
key is looked up only if the guess is wrong.
"""

cimport cython
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.stdint cimport uint8_t, uint64_t

from pacerank.core.cursor cimport PADDING, Cursor, Text, first_bytes, text_between, word_at
from pacerank.core.phrases cimport Phrases, write_words
from pacerank.core.syntax cimport read_text


@cython.final
cdef class Names:
    def __cinit__(self, names):
        """The names are numbered from 0, and must all differ."""
        cdef Py_ssize_t place
        cdef const uint8_t* start
        encoded = [name.encode(errors="surrogatepass") for name in names]
        self.longest = max(map(len, encoded), default=0)
        self.phrases = Phrases()
        self.words = <uint64_t*>PyMem_Calloc(self.longest // 8 + 2, 8)
        if self.words == NULL:
            raise MemoryError
        # Start with guesses that match no key: under a mask of 0, no word is 1.
        for place in range(GUESSES):
            self.guesses[False][place].words[0] = self.guesses[True][place].words[0] = 1
        for name in encoded:
            padded = name + bytes(PADDING)
            start = padded
            self.phrases.add(self.words, _phrase(self.words, text_between(start, start + len(name))))

    def __dealloc__(self):
        PyMem_Free(self.words)

    cdef int _look_up(self, Cursor* cursor, Spelling* guess) noexcept:
        """Read a key and return its number. The key becomes the next guess for its place."""
        cdef const uint8_t* start = cursor.at
        cdef Text key = read_text(cursor)
        cdef int number = OTHER
        if key.size <= self.longest:
            number = self.phrases.number_of(self.words, _phrase(self.words, key))
        # A key that ends in a zero byte is not kept as a guess, since the zeros after a body could
        # match it.
        if not cursor.gave_up and cursor.at - start <= 16 and (cursor.at - 1)[0] != 0:
            guess.size = cursor.at - start
            guess.number = number
            guess.masks[0] = first_bytes(~0ULL, guess.size)
            guess.masks[1] = first_bytes(~0ULL, max(0, guess.size - 8))
            guess.words[0] = word_at(start) & guess.masks[0]
            guess.words[1] = word_at(start + 8) & guess.masks[1]
        return number


cdef inline Py_ssize_t _phrase(uint64_t* words, Text name) noexcept:
    """Write a name's size and then its bytes in `words`, and return how many words that took."""
    words[0] = name.size
    return 1 + write_words(words + 1, name)
