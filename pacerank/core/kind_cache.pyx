"""Find an item's kind by the bytes of the attributes that the plan reads."""

cimport cython
from cpython.list cimport PyList_New, PyList_SET_ITEM
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from cpython.ref cimport Py_INCREF
from libc.stdint cimport uint64_t

from pacerank.core.candidates cimport UNREAD, Candidates, Cell, Row
from pacerank.core.cursor cimport NUMBER, Cursor, text_between
from pacerank.core.item_kind cimport Kind
from pacerank.core.memory cimport make_room
from pacerank.core.phrases cimport Phrases, write_words
from pacerank.core.syntax cimport read_number, shape

cdef enum:
    MOST_KINDS = 30_000
    MOST_WORDS = 1 << 21  # 16 MB

cdef double _LARGEST_EXACT = 2.0**53  # a double holds every whole number up to this exactly


@cython.final
cdef class KindCache:
    """A cache of kinds, by the bytes of their attributes.

    A number that differs on every item, such as an age, is replaced in the key by its *band*, which
    is the interval between the plan's bounds that it lies in.
    """

    def __cinit__(self, list bands not None, learn):
        """For each attribute, `bands` has its sorted edges, and the sorted numbers that are in no band.

        `learn` gives the kinds of some attributes, each as an object in JSON or in MessagePack.
        """
        cdef Py_ssize_t attribute, place
        self.phrases = Phrases()
        self.kinds = []
        self.learn = learn
        self.attributes = len(bands)
        self.bands = <Bands*>PyMem_Calloc(len(bands), sizeof(Bands))
        if self.bands == NULL:
            raise MemoryError
        numbers = []
        for attribute, (edges, named) in enumerate(bands):
            self.bands[attribute].edges = len(numbers)
            numbers += edges
            self.bands[attribute].named = len(numbers)
            numbers += named
            self.bands[attribute].end = len(numbers)
        self.numbers = <double*>PyMem_Calloc(len(numbers), sizeof(double))
        if self.numbers == NULL:
            raise MemoryError
        for place in range(len(numbers)):
            self.numbers[place] = numbers[place]

    def __dealloc__(self):
        PyMem_Free(self.bands)
        PyMem_Free(self.numbers)
        PyMem_Free(self.words)

    cdef list kinds_of(self, Candidates candidates):
        """Each item's kind, or None for an item that could not be read."""
        cdef list kinds = PyList_New(candidates.size)
        cdef list missing = []
        cdef Py_ssize_t item, size
        cdef int number
        for item in range(candidates.size):
            kind = None
            if candidates.rows[item].state != UNREAD:
                size = self._describe(candidates, &candidates.rows[item])
                number = self.phrases.number_of(self.words, size)
                if number >= 0:
                    kind = self.kinds[number]
                else:
                    missing.append(item)
            Py_INCREF(kind)
            PyList_SET_ITEM(kinds, item, kind)
        if missing:
            self._learn(candidates, kinds, missing)
        return kinds

    cdef int _learn(self, Candidates candidates, list kinds, list missing) except -1:
        """Work out the `missing` kinds, and cache them.

        Another thread may use the cache while `learn` runs, so no state of it is relied on across
        that call.
        """
        cdef Py_ssize_t item, size
        learned = self.learn([candidates.attributes_of(item) for item in missing])
        for item, kind in zip(missing, learned, strict=True):
            kinds[item] = <Kind?>kind
            size = self._describe(candidates, &candidates.rows[item])
            # A huge key is not cached, since a few such keys would fill the cache.
            if size > MOST_WORDS // 16:
                continue
            if self.phrases.count >= MOST_KINDS or self.phrases.word_count + size > MOST_WORDS:
                self.phrases.clear()
                self.kinds = []
            if self.phrases.add(self.words, size) == len(self.kinds):
                self.kinds.append(kind)
        return 0

    cdef inline Py_ssize_t _describe(self, Candidates candidates, Row* row) except -1:
        """Write an item's key in `words`, and return how many words it takes.

        For each attribute, one word has the attribute's number, the syntax, and either the value's
        band or the size of the value, which then follows.
        """
        cdef Py_ssize_t size = 0
        cdef Py_ssize_t number, band
        cdef uint64_t label
        cdef Cell* cell
        make_room(<void**>&self.words, &self.word_room, 1, 8)
        for number in range(row.cell_count):
            cell = candidates.cell_of(row, number)
            value = text_between(candidates.body + cell.value_start, candidates.body + cell.value_end)
            make_room(<void**>&self.words, &self.word_room, size + 2 + value.size // 8, 8)
            label = <uint64_t>cell.attribute << 34 | <uint64_t>candidates.is_packed << 33
            band = self._band_of(candidates, cell)
            if band >= 0:
                self.words[size] = label | 1ULL << 32 | band
                size += 1
            else:
                self.words[size] = label | value.size
                size += 1 + write_words(self.words + size + 1, value)
        return size

    cdef inline Py_ssize_t _band_of(self, Candidates candidates, Cell* cell) noexcept:
        """The band that a value lies in, or -1 if the value itself must be in the key."""
        cdef Bands* bands = &self.bands[cell.attribute]
        cdef Cursor cursor
        if bands.edges == bands.named:
            return -1
        cursor.at = candidates.body + cell.value_start
        cursor.end = candidates.body + cell.value_end
        cursor.is_packed = candidates.is_packed
        cursor.gave_up = False
        if shape(&cursor) != NUMBER:
            return -1
        cdef double value = read_number(&cursor)
        if not -_LARGEST_EXACT < value < _LARGEST_EXACT:
            return -1
        cdef Py_ssize_t above = _first_above(self.numbers, bands.named, bands.end, value)
        if above > bands.named and self.numbers[above - 1] == value:
            return -1
        return _first_above(self.numbers, bands.edges, bands.named, value) - bands.edges


cdef inline Py_ssize_t _first_above(
    const double* numbers, Py_ssize_t start, Py_ssize_t end, double value
) noexcept:
    cdef Py_ssize_t middle
    while start < end:
        middle = (start + end) // 2
        if value < numbers[middle]:
            end = middle
        else:
            start = middle + 1
    return start
