from libc.stdint cimport uint8_t, uint32_t, uint64_t

from pacerank.core.cursor cimport Text

cdef enum:
    NO_LIST = 0x7FFFFFFF  # the `shortest_list` of an item that has no list


cdef enum State:
    SOUND
    OUT_OF_RANGE  # a signal is beyond what the plan allows
    UNREAD  # the reader gave up on it, and knows only where it lies


# One attribute of an item that the plan reads. The numbers are places in the body.
cdef struct Cell:
    int attribute
    uint32_t key_start, key_end
    uint32_t value_start, value_end


# One item. Its attributes are `cell_count` cells, from `first_cell` on, `cell_stride` apart.
cdef struct Row:
    Text id  # as UTF-8, or the digits of a number
    bint id_is_number
    bint has_objective
    State state
    int pin  # the slot that it is pinned to, or 0
    int shortest_list
    uint32_t first_cell, cell_count
    uint32_t start, end  # where the item is in the body


cdef class Candidates:
    cdef readonly Py_ssize_t size
    cdef readonly list kinds
    cdef list known_ids
    cdef Row* rows
    cdef Py_ssize_t row_room

    cdef Py_ssize_t signal_count, objective_signals, pooled
    cdef double[::1] signals, pool
    cdef long long[::1] list_starts
    cdef bint has_lists, has_new_arrays

    cdef uint8_t* body  # a padded copy of the request, or NULL if `load` filled the arrays
    cdef uint8_t* spare  # room for text that the reader must rewrite, such as escapes
    cdef Py_ssize_t body_size, items_start, items_end
    cdef bint is_packed
    cdef Cell* cells
    cdef Py_ssize_t cell_room, cell_count, cell_stride

    cdef uint64_t seed
    cdef uint64_t* id_hashes
    cdef Py_ssize_t id_hash_room

    cdef int clear(self) except -1
    cdef int take_body(self, const uint8_t* body, Py_ssize_t size, bint is_packed) except -1
    cdef int grow(self) except -1
    cdef int begin_list(self, Py_ssize_t item, Py_ssize_t signal) except -1
    cdef int add_to_list(self, double value) except -1
    cdef object id_of(self, Py_ssize_t item)
    cdef uint64_t key_of(self, Py_ssize_t item) except 0
    cdef bytes attributes_of(self, Py_ssize_t item)
    cdef int is_sound(self, Py_ssize_t slots, Py_ssize_t before) except -1
    cdef int _may_repeat_an_id(self) except -1

    cdef inline Row* add_row(self) except NULL:
        """Add an item whose signals are all 0."""
        cdef Py_ssize_t cell
        if self.size == self.row_room:
            self.grow()
        for cell in range(self.size * self.signal_count, (self.size + 1) * self.signal_count):
            self.signals[cell] = 0.0
            if self.has_lists:
                self.list_starts[cell] = -1
        cdef Row* row = &self.rows[self.size]
        row.id.size = row.id_is_number = 0
        row.has_objective = self.objective_signals == 0
        row.state = SOUND
        row.pin = row.cell_count = 0
        row.shortest_list = NO_LIST
        self.size += 1
        return row

    cdef inline Cell* cell_of(self, Row* row, Py_ssize_t number) noexcept:
        return &self.cells[row.first_cell + number * self.cell_stride]
