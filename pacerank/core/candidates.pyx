"""The candidates of one request, in flat arrays that are reused for many requests.

The quick reader fills them from the body, and makes no Python object for an item. Otherwise `load`
fills them from a session that the careful reader has checked.
"""

from cpython.bytes cimport PyBytes_FromStringAndSize
from cpython.long cimport PyLong_FromString
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.unicode cimport PyUnicode_DecodeUTF8
from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcpy, memmove, memset

from pacerank.core.cursor cimport PADDING, Text, first_bytes, word_at
from pacerank.core.lookup cimport key_of, key_of_text
from pacerank.core.memory cimport make_room
from pacerank.core.packed_syntax cimport ARRAY_16, MAP_16
from pacerank.core.phrases cimport mixed

import os

import numpy as np

cdef enum:
    MOST_ROWS = 0xFFFF  # the core numbers items in 16 bits
    # Spare bytes for each byte of the body; see `read_whole` in packed_syntax.pxd.
    SPARE_FOR_A_BYTE = 3


cdef class Candidates:
    """The items' ids, signals, pins and attributes.

    Where an item has a per-slot list, `signals[item, signal]` is 0, and `list_starts` says where
    the list begins in the `pool`.
    """

    def __init__(self, Py_ssize_t signal_count, Py_ssize_t objective_signals):
        """A request is valid only if some item has one of the first `objective_signals`, unless
        that is 0.
        """
        self.signal_count = signal_count
        self.objective_signals = objective_signals
        self.signals = self.pool = np.zeros(0)
        self.list_starts = np.zeros(0, np.longlong)
        self.seed = int.from_bytes(os.urandom(8), "little")
        self.clear()

    def __dealloc__(self):
        PyMem_Free(self.rows)
        PyMem_Free(self.body)
        PyMem_Free(self.spare)
        PyMem_Free(self.cells)
        PyMem_Free(self.id_hashes)

    @property
    def ids(self):
        """The items' ids, which are made into Python objects when they are first asked for."""
        if self.known_ids is None:
            self.known_ids = [self.id_of(item) for item in range(self.size)]
        return self.known_ids

    @property
    def pins(self):
        """Each item's pin or None. If no item has one, it is None and not a list."""
        cdef Py_ssize_t item
        for item in range(self.size):
            if self.rows[item].pin:
                return [self.rows[item].pin or None for item in range(self.size)]
        return None

    def load(self, list items not None, list signals not None, list kinds not None):
        """Fill the arrays from `Item`s that have been checked. `signals` names the first columns."""
        cdef Py_ssize_t signal
        cdef Row* row
        if len(kinds) != len(items) or len(signals) > self.signal_count:
            raise ValueError("the items differ from their kinds or the page's signals")
        self.clear()
        for item in items:
            row = self.add_row()
            row.pin = item.pin or 0
            for signal in range(len(signals)):
                value = item.signals.get(signals[signal])
                row.has_objective |= signal < self.objective_signals and value is not None
                if type(value) is list:
                    row.shortest_list = min(row.shortest_list, len(value))
                    self.begin_list(self.size - 1, signal)
                    for number in value:
                        self.add_to_list(number)
                elif value is not None:
                    self.signals[(self.size - 1) * self.signal_count + signal] = value
        self.known_ids = [item.id for item in items]
        self.kinds = kinds

    def signals_of(self, Py_ssize_t item, Py_ssize_t slots):
        """An item's signals as they were read, with so many `slots` of each list."""
        cdef Py_ssize_t cell, start
        if not (0 <= item < self.size and 0 <= slots <= self.rows[item].shortest_list):
            raise IndexError("no such item or slot")
        found = []
        for cell in range(item * self.signal_count, (item + 1) * self.signal_count):
            start = self.list_starts[cell] if self.has_lists else -1
            found.append(self.signals[cell] if start < 0 else list(self.pool[start : start + slots]))
        return found

    # Under `bad_items: skip`

    def suspects(self, Py_ssize_t slots):
        """The indices of the items that may be bad, or share an id or a pin with another, in order.

        All the other items are good. It is None unless the body had a list of items.
        """
        cdef Py_ssize_t item
        cdef Row* row
        if not self.items_end:
            return None
        found = set()
        first_with_pin = {}
        for item in range(self.size):
            row = &self.rows[item]
            if row.state != SOUND or row.shortest_list < slots:
                found.add(item)
            if row.pin and first_with_pin.setdefault(row.pin, item) != item:
                found.update((first_with_pin[row.pin], item))
        if self._may_repeat_an_id():
            first_with_id = {}
            for item in range(self.size):
                if self.rows[item].state != UNREAD:
                    if (first := first_with_id.setdefault(self.id_of(item), item)) != item:
                        found.update((first, item))
        return sorted(found)

    def was_read(self, Py_ssize_t item):
        if not 0 <= item < self.size:
            raise IndexError("no such item")
        return self.rows[item].state != UNREAD

    def body_with(self, list runs not None):
        """The body as it came, but with only some of its items. Each run is a `range` of them."""
        cdef Py_ssize_t first, last
        cdef char* body = <char*>self.body
        parts = []
        for run in filter(None, runs):
            first = run.start
            last = run.stop - 1
            if not (self.items_end and 0 <= first <= last < self.size):
                raise IndexError("no such item")
            parts.append(body[self.rows[first].start : self.rows[last].end])
        if self.is_packed:
            items = _packed_header(ARRAY_16, sum(map(len, runs))) + b"".join(parts)
        else:
            items = b"[" + b",".join(parts) + b"]"
        return body[: self.items_start] + items + body[self.items_end : self.body_size]

    def drop(self, Py_ssize_t item):
        """Remove an item, and move the later ones up. `body_with` cannot be used after this."""
        cdef Py_ssize_t later = self.size - item - 1
        cdef Py_ssize_t cell
        if not 0 <= item < self.size:
            raise IndexError("no such item")
        memmove(self.rows + item, self.rows + item + 1, later * sizeof(Row))
        for cell in range(item * self.signal_count, (item + later) * self.signal_count):
            self.signals[cell] = self.signals[cell + self.signal_count]
            if self.has_lists:
                self.list_starts[cell] = self.list_starts[cell + self.signal_count]
        del self.kinds[item]
        self.size -= 1
        self.known_ids = None
        self.items_end = 0

    # For the reader

    cdef int clear(self) except -1:
        PyMem_Free(self.body)
        PyMem_Free(self.spare)
        self.body = self.spare = NULL
        self.size = self.pooled = self.cell_count = self.items_end = 0
        self.cell_stride = 1
        self.has_lists = False
        self.known_ids = self.kinds = None
        return 0

    cdef int take_body(self, const uint8_t* body, Py_ssize_t size, bint is_packed) except -1:
        """Clear the candidates, and keep a padded copy of this body."""
        self.clear()
        self.body = <uint8_t*>PyMem_Malloc(size + PADDING)
        self.spare = <uint8_t*>PyMem_Malloc(SPARE_FOR_A_BYTE * size + PADDING)
        if self.body == NULL or self.spare == NULL:
            raise MemoryError
        memcpy(self.body, body, size)
        memset(self.body + size, 0, PADDING)
        self.body_size = size
        self.is_packed = is_packed
        return 0

    cdef int grow(self) except -1:
        cdef Py_ssize_t room = min(max(32, 2 * self.row_room), MOST_ROWS)
        cdef Py_ssize_t had = 0
        if room == self.row_room:
            raise ValueError("too many items")
        make_room(<void**>&self.rows, &had, room, sizeof(Row))
        self.signals = np.resize(self.signals, room * self.signal_count)
        self.list_starts = np.resize(self.list_starts, room * self.signal_count)
        self.has_new_arrays = True
        self.row_room = room
        return 0

    cdef int begin_list(self, Py_ssize_t item, Py_ssize_t signal) except -1:
        """Start an item's per-slot list for a signal. `add_to_list` then gives its values."""
        cdef Py_ssize_t cell
        if not self.has_lists:
            self.has_lists = True
            for cell in range(self.size * self.signal_count):
                self.list_starts[cell] = -1
        self.list_starts[item * self.signal_count + signal] = self.pooled
        return 0

    cdef int add_to_list(self, double value) except -1:
        if self.pooled == self.pool.shape[0]:
            self.pool = np.resize(self.pool, 2 * self.pooled + 64)
            self.has_new_arrays = True
        self.pool[self.pooled] = value
        self.pooled += 1
        return 0

    # For the steps after reading

    cdef object id_of(self, Py_ssize_t item):
        if self.known_ids is not None:
            return self.known_ids[item]
        cdef Text text = self.rows[item].id
        cdef long long number = 0
        cdef Py_ssize_t place
        if not self.rows[item].id_is_number:
            return PyUnicode_DecodeUTF8(<const char*>text.start, text.size, NULL)
        # Up to 18 digits always fit in a `long long`.
        if text.size > 18 or text.start[0] == c'-':
            digits = PyBytes_FromStringAndSize(<const char*>text.start, text.size)
            return PyLong_FromString(digits, NULL, 10)
        for place in range(text.size):
            number = 10 * number + (text.start[place] - c'0')
        return number

    cdef uint64_t key_of(self, Py_ssize_t item) except 0:
        """The hash of an item's id, by which learning knows it."""
        if self.body == NULL:
            return key_of(self.known_ids[item])
        return key_of_text(self.rows[item].id.start, self.rows[item].id.size)

    cdef bytes attributes_of(self, Py_ssize_t item):
        """An item's attributes that the plan reads, as an object in the body's syntax. It needs a body."""
        cdef Row* row = &self.rows[item]
        cdef Py_ssize_t number
        # The 5 bytes hold MessagePack's header, or JSON's braces.
        cdef Py_ssize_t size = 5
        cdef Cell* cell
        for number in range(row.cell_count):
            cell = self.cell_of(row, number)
            size += (cell.key_end - cell.key_start) + (cell.value_end - cell.value_start) + 1
        cdef uint8_t* start = <uint8_t*>PyMem_Malloc(size)
        if start == NULL:
            raise MemoryError
        cdef uint8_t* at = start
        if self.is_packed:
            at = _write_packed_header(at, MAP_16, row.cell_count)
        else:
            at = _write(at, b"{", 1)
        for number in range(row.cell_count):
            cell = self.cell_of(row, number)
            if number and not self.is_packed:
                at = _write(at, b",", 1)
            at = _write(at, self.body + cell.key_start, cell.key_end - cell.key_start)
            at = _write(at, self.body + cell.value_start, cell.value_end - cell.value_start)
        if not self.is_packed:
            at = _write(at, b"}", 1)
        try:
            return PyBytes_FromStringAndSize(<char*>start, at - start)
        finally:
            PyMem_Free(start)

    cdef int is_sound(self, Py_ssize_t slots, Py_ssize_t before) except -1:
        """Whether the careful reader would accept every item, on a page that follows `before` slots."""
        cdef Py_ssize_t item
        cdef Row* row
        cdef bint has_objective = self.size == 0
        cdef set pinned = None
        for item in range(self.size):
            row = &self.rows[item]
            has_objective |= row.has_objective
            if row.state != SOUND or row.shortest_list < slots:
                return False
            if row.pin > before:
                pinned = set() if pinned is None else pinned
                if row.pin in pinned:
                    return False
                pinned.add(row.pin)
        return has_objective and (self.body == NULL or not self._may_repeat_an_id())

    cdef int _may_repeat_an_id(self) except -1:
        """Whether two ids have the same hash. A rare false alarm only sends them to the careful reader."""
        cdef Py_ssize_t room = 64
        cdef Py_ssize_t item, place
        cdef uint64_t hash
        cdef Row* row
        while room < 4 * self.size:
            room *= 2
        make_room(<void**>&self.id_hashes, &self.id_hash_room, room, 8)
        memset(self.id_hashes, 0, 8 * room)
        for item in range(self.size):
            row = &self.rows[item]
            if row.state == UNREAD:
                continue
            hash = mixed(self.seed, 2 * row.id.size + row.id_is_number)
            for place in range(0, row.id.size, 8):
                hash = mixed(hash, first_bytes(word_at(row.id.start + place), row.id.size - place))
            # The top bit is set because 0 marks an empty place in the table.
            hash = mixed(hash, 0) | 1ULL << 63
            place = hash & (room - 1)
            while self.id_hashes[place]:
                if self.id_hashes[place] == hash:
                    return True
                place = (place + 1) & (room - 1)
            self.id_hashes[place] = hash
        return False


cdef inline uint8_t* _write(uint8_t* at, const uint8_t* text, Py_ssize_t size) noexcept:
    memcpy(at, text, size)
    return at + size


cdef inline uint8_t* _write_packed_header(uint8_t* at, uint8_t form_16, Py_ssize_t members) noexcept:
    """Write the MessagePack header of a map or an array, in the form with a size of 32 bits."""
    cdef int place
    at[0] = form_16 + 1
    for place in range(4):
        at[1 + place] = members >> 8 * (3 - place) & 0xFF
    return at + 5


cdef bytes _packed_header(uint8_t form_16, Py_ssize_t members):
    cdef uint8_t[5] header
    _write_packed_header(header, form_16, members)
    return header[:5]
