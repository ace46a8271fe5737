"""The quick reader: from the bytes of a request straight into the arrays of its candidates.

It accepts only what it is sure that the careful reader, `sessions/check.py`, would accept. It gives
up on all else and explains nothing, so the careful reader stays the judge of what is valid.
"""

cimport cython
from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcpy

cimport pacerank.core.json_syntax as json_syntax
cimport pacerank.core.packed_syntax as packed_syntax
from pacerank.core.candidates cimport OUT_OF_RANGE, UNREAD, Candidates, Cell, Row
from pacerank.core.cursor cimport BINARY, LIST, TEXT, Cursor, Text, give_up, text_between
from pacerank.core.kind_cache cimport KindCache
from pacerank.core.memory cimport make_room
from pacerank.core.names cimport OTHER, Names
from pacerank.core.syntax cimport (
    enter_list, enter_object, ignore, next_in_list, next_in_object, read_number, read_text, read_whole,
    shape, skip, skip_null, skip_scalar,
)

cdef enum:
    LONGEST_BODY = 1 << 29
    MOST_CELLS = 1 << 20
    MOST_UNREAD = 64  # after more unreadable items than this, it gives up on the whole request
    MOST_REQUEST_KEYS = 15  # the most that MessagePack's one-byte header of a map can count
    LARGEST_PIN = 0x7FFFFFFF

# The keys of a request are these, and then the other fields of a session.
cdef enum:
    ITEMS, COLUMNS, READER

# The keys of an item, and of columns.
cdef enum:
    ID, SIGNALS, ATTRIBUTES, PIN, OUTCOMES


cdef struct Signal:
    double low, high
    Py_ssize_t column  # its column in the page, or -1 if it is only checked
    uint64_t last_object  # the serial number of the last object that had it, to notice a repeat


@cython.final
cdef class Reader:
    """Reads requests for one plan. Each thread needs its own."""

    cdef Names request_keys, item_keys, signal_names, attribute_names
    cdef Signal* signals  # the first entry stands for all signals that the plan does not name
    cdef Py_ssize_t signal_columns, most_items
    cdef uint64_t objects
    cdef KindCache kinds

    def __cinit__(self, list fields not None, dict ranges not None, Py_ssize_t signal_columns,
                  double largest, list attributes not None, KindCache kinds not None, Py_ssize_t most_items):
        """`fields` are those of a session. `ranges` has the least and the most of each signal that
        the plan names, and the page has columns for the first `signal_columns` of those. No signal
        may be beyond ± `largest`.
        """
        cdef Py_ssize_t number
        request_keys = list(dict.fromkeys(["items", "columns", "reader"] + fields))
        if len(request_keys) > MOST_REQUEST_KEYS or len(attributes) != kinds.attributes:
            raise ValueError("too many fields, or the kinds of other attributes")
        self.request_keys = Names(request_keys)
        self.item_keys = Names(["id", "signals", "attributes", "pin", "outcomes"])
        self.signal_names = Names(ranges)
        self.attribute_names = Names(attributes)
        self.signal_columns = signal_columns
        self.most_items = most_items
        self.kinds = kinds
        self.signals = <Signal*>PyMem_Calloc(1 + len(ranges), sizeof(Signal))
        if self.signals == NULL:
            raise MemoryError
        for number, (low, high) in enumerate([(-largest, largest)] + list(ranges.values())):
            self.signals[number].low = max(low, -largest)
            self.signals[number].high = min(high, largest)
            self.signals[number].column = number - 1 if number <= signal_columns else -1

    def __dealloc__(self):
        PyMem_Free(self.signals)

    def read(self, Candidates page not None, body, bint is_packed):
        """Read the candidates into `page`, and return the request with an empty list of items.

        A decoder then reads the other fields from that. It returns None if it gave up. If it gave
        up on some items only, it returns the request, and those items are marked `UNREAD`.
        """
        cdef Py_buffer view
        cdef Cursor cursor
        cdef Text[MOST_REQUEST_KEYS] fields
        if page.signal_count < self.signal_columns:
            raise ValueError("the page is of another plan")
        PyObject_GetBuffer(body, &view, PyBUF_SIMPLE)
        try:
            if view.len > LONGEST_BODY:
                return None
            page.take_body(<const uint8_t*>view.buf, view.len, is_packed)
        finally:
            PyBuffer_Release(&view)
        cursor.at = page.body
        cursor.end = page.body + page.body_size
        cursor.spare = page.spare
        cursor.is_packed = is_packed
        cursor.gave_up = False
        cdef Py_ssize_t count = self._read_request(&cursor, page, fields)
        if not is_packed:
            json_syntax.skip_spaces(&cursor)
        if cursor.gave_up or cursor.at != cursor.end:
            page.clear()
            return None
        page.kinds = self.kinds.kinds_of(page)
        return _request_of(fields, count, is_packed)

    cdef Py_ssize_t _read_request(self, Cursor* cursor, Candidates page, Text* fields) except -1:
        """Read the candidates, and note each other key with its value in `fields`. Returns their number."""
        cdef Py_ssize_t left = enter_object(cursor)
        cdef Py_ssize_t place = 0
        cdef Py_ssize_t count = 0
        cdef int keys_met = 0
        cdef int forms_met = 0  # a request must have exactly one of `items` and `columns`
        while left:
            start = cursor.at
            key = self.request_keys.read_key(cursor, place)
            if _is_repeated(key, &keys_met):
                return give_up(cursor)
            if key == OTHER:
                ignore(cursor)
            elif key > COLUMNS:
                skip(cursor, key == READER and shape(cursor) == BINARY, 0)
                fields[count] = text_between(start, cursor.at)
                count += 1
            elif not skip_null(cursor):
                forms_met += 1
                if forms_met > 1:
                    return give_up(cursor)
                if key == ITEMS:
                    self._read_items(cursor, page)
                else:
                    self._read_columns(cursor, page)
            place += 1
            left = next_in_object(cursor, left)
        return count if forms_met else give_up(cursor)

    # Items

    cdef int _read_items(self, Cursor* cursor, Candidates page) except -1:
        cdef Py_ssize_t unread = 0
        page.items_start = cursor.at - page.body
        cdef Py_ssize_t left = enter_list(cursor)
        while left:
            if page.size == self.most_items:
                return give_up(cursor)
            row = page.add_row()
            row.start = cursor.at - page.body
            self._read_item(cursor, page, row)
            if cursor.gave_up:
                unread += 1
                if unread > MOST_UNREAD:
                    return 0
                _set_aside(cursor, page, row)
            row.end = cursor.at - page.body
            left = next_in_list(cursor, left)
        page.items_end = cursor.at - page.body
        return 0

    cdef inline int _read_item(self, Cursor* cursor, Candidates page, Row* row) except -1:
        cdef Py_ssize_t left = enter_object(cursor)
        cdef Py_ssize_t place = 0
        cdef int keys_met = 0
        while left:
            key = self.item_keys.read_key(cursor, place)
            if _is_repeated(key, &keys_met):
                return give_up(cursor)
            if key == ID:
                _read_id(cursor, row)
            elif key == SIGNALS:
                self._read_signals(cursor, page)
            elif key == ATTRIBUTES:
                self._read_attributes(cursor, page, row)
            elif key == PIN:
                _read_pin(cursor, row)
            else:
                ignore(cursor)
            place += 1
            left = next_in_object(cursor, left)
        return 0 if keys_met & 1 << ID else give_up(cursor)

    cdef inline int _read_signals(self, Cursor* cursor, Candidates page) except -1:
        cdef Py_ssize_t left = enter_object(cursor)
        cdef Py_ssize_t place = 0
        cdef uint64_t serial = self._next_serial()
        while left:
            _read_signal(cursor, page, page.size - 1, self._read_signal_name(cursor, place, serial))
            place += 1
            left = next_in_object(cursor, left)
        return 0

    cdef inline int _read_attributes(self, Cursor* cursor, Candidates page, Row* row) except -1:
        """Read an item's attributes. A repeated one is kept twice, and the later wins when they are
        decoded.
        """
        cdef Py_ssize_t left = 0 if skip_null(cursor) else enter_object(cursor)
        cdef Py_ssize_t place = 0
        row.first_cell = page.cell_count
        while left:
            start = cursor.at
            attribute = self.attribute_names.read_key(cursor, place)
            _read_attribute(cursor, page, row, attribute, text_between(start, cursor.at))
            place += 1
            left = next_in_object(cursor, left)
        return 0

    # Columns

    cdef int _read_columns(self, Cursor* cursor, Candidates page) except -1:
        """The ids are read first, wherever they stand, since they say how long the other columns are."""
        cdef const uint8_t* start = cursor.at
        cdef const uint8_t* after_ids = self._read_ids(cursor, page)
        if cursor.gave_up:
            return 0
        cursor.at = start
        cdef Py_ssize_t left = enter_object(cursor)
        cdef Py_ssize_t place = 0
        cdef int keys_met = 0
        while left:
            key = self.item_keys.read_key(cursor, place)
            if _is_repeated(key, &keys_met) or key == OUTCOMES:
                return give_up(cursor)
            if key == ID:
                cursor.at = after_ids
            elif key == OTHER:
                ignore(cursor)
            elif skip_null(cursor):
                pass
            elif key == SIGNALS:
                self._read_signal_columns(cursor, page)
            elif key == ATTRIBUTES:
                self._read_attribute_columns(cursor, page)
            else:
                _read_pins(cursor, page)
            place += 1
            left = next_in_object(cursor, left)
        return 0

    cdef const uint8_t* _read_ids(self, Cursor* cursor, Candidates page) except NULL:
        """Read the column of ids, and return where it ends."""
        cdef Py_ssize_t left = enter_object(cursor)
        cdef Py_ssize_t place = 0
        while left and self.item_keys.read_key(cursor, place) != ID:
            ignore(cursor)
            place += 1
            left = next_in_object(cursor, left)
        left = enter_list(cursor) if left else give_up(cursor)
        while left and page.size < self.most_items:
            _read_id(cursor, page.add_row())
            left = next_in_list(cursor, left)
        if left:
            give_up(cursor)
        return cursor.at

    cdef int _read_signal_columns(self, Cursor* cursor, Candidates page) except -1:
        cdef Py_ssize_t left = enter_object(cursor)
        cdef Py_ssize_t place = 0
        cdef uint64_t serial = self._next_serial()
        while left:
            signal = self._read_signal_name(cursor, place, serial)
            if shape(cursor) == BINARY:
                _read_floats(cursor, page, signal)
            else:
                _read_signal_column(cursor, page, signal)
            place += 1
            left = next_in_object(cursor, left)
        return 0

    cdef int _read_attribute_columns(self, Cursor* cursor, Candidates page) except -1:
        cdef Py_ssize_t left = enter_object(cursor)
        cdef Py_ssize_t place = 0
        cdef Py_ssize_t item
        page.cell_stride = page.size
        for item in range(page.size):
            page.rows[item].first_cell = item
        while left:
            start = cursor.at
            attribute = self.attribute_names.read_key(cursor, place)
            _read_attribute_column(cursor, page, attribute, text_between(start, cursor.at))
            place += 1
            left = next_in_object(cursor, left)
        return 0

    # Either form

    cdef inline uint64_t _next_serial(self) noexcept:
        """A new number for an object of signals, by which `Signal.last_object` can name it."""
        self.objects += 1
        return self.objects

    cdef inline Signal* _read_signal_name(self, Cursor* cursor, Py_ssize_t place, uint64_t serial) noexcept:
        """Read a signal's name. It gives up if the plan names that signal and this object has had
        it already.
        """
        cdef int number = self.signal_names.read_key(cursor, place)
        cdef Signal* signal = &self.signals[number - OTHER]
        if signal.last_object == serial and number != OTHER:
            give_up(cursor)
        signal.last_object = serial
        return signal


cdef inline bint _is_repeated(int key, int* keys_met) noexcept:
    """Whether an object has had this key before. `keys_met` has a bit for each, and gains this one.
    """
    cdef int bit = 0 if key == OTHER else 1 << key
    cdef bint is_repeated = keys_met[0] & bit
    keys_met[0] |= bit
    return is_repeated


cdef void _set_aside(Cursor* cursor, Candidates page, Row* row) noexcept:
    """Go on after an item that could not be read, so that the careful reader need judge only that one."""
    row.state = UNREAD
    row.id.size = row.id_is_number = 0
    row.pin = 0
    cursor.at = page.body + row.start
    cursor.gave_up = False
    if cursor.is_packed:
        ignore(cursor)
    else:
        json_syntax.skip_unchecked(cursor)


cdef inline void _read_id(Cursor* cursor, Row* row) noexcept:
    row.id_is_number = shape(cursor) != TEXT
    row.id = read_whole(cursor) if row.id_is_number else read_text(cursor)


cdef inline void _read_pin(Cursor* cursor, Row* row) noexcept:
    if skip_null(cursor):
        return
    cdef Text digits = read_whole(cursor)
    cdef Py_ssize_t place
    cdef long long pin = 0
    for place in range(digits.size if digits.size <= 10 and digits.start[0] != c'-' else 0):
        pin = 10 * pin + (digits.start[place] - c'0')
    row.pin = pin if 1 <= pin <= LARGEST_PIN else give_up(cursor)


cdef inline int _read_signal(Cursor* cursor, Candidates page, Py_ssize_t item, Signal* signal) except -1:
    if skip_null(cursor):
        return 0
    if shape(cursor) == LIST:
        return _read_list(cursor, page, item, signal)
    _set_signal(page, item, signal, read_number(cursor))
    return 0


cdef inline void _set_signal(Candidates page, Py_ssize_t item, Signal* signal, double value) noexcept:
    _check_signal(page, item, signal, value)
    if signal.column >= 0:
        page.signals[item * page.signal_count + signal.column] = value


cdef inline void _check_signal(Candidates page, Py_ssize_t item, Signal* signal, double value) noexcept:
    page.rows[item].has_objective |= 0 <= signal.column < page.objective_signals
    if not signal.low <= value <= signal.high:
        page.rows[item].state = OUT_OF_RANGE


cdef int _read_list(Cursor* cursor, Candidates page, Py_ssize_t item, Signal* signal) except -1:
    """Read a per-slot list, which has a signal's value in each slot."""
    cdef Py_ssize_t left = enter_list(cursor)
    cdef int slots = 0
    cdef double value
    page.rows[item].has_objective |= 0 <= signal.column < page.objective_signals
    if signal.column >= 0:
        page.begin_list(item, signal.column)
    while left:
        value = read_number(cursor)
        _check_signal(page, item, signal, value)
        if signal.column >= 0:
            page.add_to_list(value)
        slots += 1
        left = next_in_list(cursor, left)
    page.rows[item].shortest_list = min(page.rows[item].shortest_list, slots)
    return 0


cdef inline int _read_attribute(Cursor* cursor, Candidates page, Row* row, int attribute, Text key) except -1:
    """Check an attribute's value, and note where it is if the plan reads that attribute."""
    cdef const uint8_t* start = cursor.at
    cdef Py_ssize_t left = 0
    if shape(cursor) == LIST:
        left = enter_list(cursor)
    else:
        skip_scalar(cursor)
    while left:
        skip_scalar(cursor)
        left = next_in_list(cursor, left)
    if attribute == OTHER:
        return 0
    if page.cell_count == MOST_CELLS:
        return give_up(cursor)
    make_room(<void**>&page.cells, &page.cell_room, page.cell_count + 1, sizeof(Cell))
    cdef Cell* cell = &page.cells[page.cell_count]
    cell.attribute = attribute
    cell.key_start = key.start - page.body
    cell.key_end = cell.key_start + key.size
    cell.value_start = start - page.body
    cell.value_end = cursor.at - page.body
    page.cell_count += 1
    row.cell_count += 1
    return 0


# Each column must have a value for each id.


cdef int _read_signal_column(Cursor* cursor, Candidates page, Signal* signal) except -1:
    cdef Py_ssize_t left = enter_list(cursor)
    cdef Py_ssize_t item = 0
    while left and item < page.size:
        _read_signal(cursor, page, item, signal)
        item += 1
        left = next_in_list(cursor, left)
    return give_up(cursor) if left or item < page.size else 0


cdef int _read_attribute_column(Cursor* cursor, Candidates page, int attribute, Text key) except -1:
    cdef Py_ssize_t left = enter_list(cursor)
    cdef Py_ssize_t item = 0
    while left and item < page.size:
        _read_attribute(cursor, page, &page.rows[item], attribute, key)
        item += 1
        left = next_in_list(cursor, left)
    return give_up(cursor) if left or item < page.size else 0


cdef int _read_pins(Cursor* cursor, Candidates page) noexcept:
    cdef Py_ssize_t left = enter_list(cursor)
    cdef Py_ssize_t item = 0
    while left and item < page.size:
        _read_pin(cursor, &page.rows[item])
        item += 1
        left = next_in_list(cursor, left)
    return give_up(cursor) if left or item < page.size else 0


cdef int _read_floats(Cursor* cursor, Candidates page, Signal* signal) noexcept:
    """A column of little-endian floats, of 4 or 8 bytes each."""
    cdef Text data = packed_syntax.read_binary(cursor)
    cdef Py_ssize_t item
    cdef float single
    cdef double value
    if data.size != 4 * page.size and data.size != 8 * page.size:
        return give_up(cursor)
    for item in range(page.size):
        if data.size == 4 * page.size:
            memcpy(&single, data.start + 4 * item, 4)
            value = single
        else:
            memcpy(&value, data.start + 8 * item, 8)
        _set_signal(page, item, signal, value)
    return 0


cdef bytes _request_of(Text* fields, Py_ssize_t count, bint is_packed):
    """A request that has these fields and an empty list of items."""
    # The packed form is {"items": []} too. Its first byte counts the keys, and is raised below.
    cdef bytes opening = b"\x81\xa5items\x90" if is_packed else b'{"items":[]'
    cdef Py_ssize_t size = len(opening) + (0 if is_packed else count + 1)
    cdef Py_ssize_t number
    for number in range(count):
        size += fields[number].size
    cdef bytes request = PyBytes_FromStringAndSize(NULL, size)
    cdef char* at = PyBytes_AS_STRING(request)
    memcpy(at, <char*>opening, len(opening))
    if is_packed:
        at[0] += count
    at += len(opening)
    for number in range(count):
        if not is_packed:
            at[0] = c','
            at += 1
        memcpy(at, fields[number].start, fields[number].size)
        at += fields[number].size
    if not is_packed:
        at[0] = c'}'
    return request
