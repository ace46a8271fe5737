# The steps of a cursor through MessagePack. The first byte of a value says what it is.

from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

from pacerank.core.cursor cimport (
    BINARY, BOOLEAN, LIST, NOTHING, NUMBER, OBJECT, TEXT, UNKNOWN, Cursor, Shape, Text, character_size,
    first_bytes, give_up, in_every_byte, text_between, word_at,
)

cdef extern from *:
    uint64_t bytes_reversed "__builtin_bswap64"(uint64_t) noexcept nogil

# A FIX form holds its size in its first byte. The other forms are named by their narrowest, and
# each next code is twice as wide.
cdef enum:
    FIX_MAP = 0x80
    FIX_ARRAY = 0x90
    FIX_STR = 0xA0
    NIL = 0xC0
    FALSE = 0xC2
    TRUE = 0xC3
    BIN_8 = 0xC4
    FLOAT_32 = 0xCA
    FLOAT_64 = 0xCB
    UINT_8 = 0xCC
    INT_8 = 0xD0
    INT_64 = 0xD3
    STR_8 = 0xD9
    ARRAY_16 = 0xDC
    MAP_16 = 0xDE
    FIX_NEGATIVE = 0xE0


cdef inline Shape shape(Cursor* cursor) noexcept:
    cdef uint8_t first = cursor.at[0]
    if first < FIX_MAP or first >= FIX_NEGATIVE or FLOAT_32 <= first <= INT_64:
        return NUMBER
    if FIX_STR <= first < NIL or STR_8 <= first < ARRAY_16:
        return TEXT
    if first < FIX_ARRAY or first >= MAP_16:
        return OBJECT
    if first < FIX_STR or first >= ARRAY_16:
        return LIST
    if first == NIL:
        return NOTHING
    if first == FALSE or first == TRUE:
        return BOOLEAN
    return BINARY if BIN_8 <= first < BIN_8 + 3 else UNKNOWN


cdef inline Py_ssize_t enter(Cursor* cursor, uint8_t fixed, uint8_t wide) noexcept:
    """Step into a map or an array, and return how many members it has.

    `fixed` and `wide` are the codes of its FIX form and of its form with a size of 16 bits.
    """
    cdef uint8_t first = _take(cursor, 1)
    cdef uint64_t members
    if fixed <= first < fixed + 16:
        members = first - fixed
    elif wide <= first < wide + 2:
        members = _take(cursor, 2 << (first - wide))
    else:
        return give_up(cursor)
    return members if members <= <uint64_t>(cursor.end - cursor.at) else give_up(cursor)


cdef inline Text read_text(Cursor* cursor) noexcept:
    cdef uint8_t first = _take(cursor, 1)
    cdef uint64_t size
    if FIX_STR <= first < NIL:
        size = first - FIX_STR
    elif STR_8 <= first < ARRAY_16:
        size = _take(cursor, 1 << (first - STR_8))
    else:
        size = give_up(cursor)
    cdef Text text = _take_bytes(cursor, size)
    if not _is_utf8(text):
        give_up(cursor)
    return text


cdef inline Text read_binary(Cursor* cursor) noexcept:
    """Read a binary value. The caller must have checked that the shape is BINARY."""
    cdef uint8_t first = _take(cursor, 1)
    return _take_bytes(cursor, _take(cursor, 1 << (first - BIN_8)))


cdef inline double read_number(Cursor* cursor) noexcept:
    """Read a number, which may be infinite or NaN."""
    cdef uint8_t first = cursor.at[0]
    cdef uint64_t bits
    cdef uint32_t half
    cdef double number
    cdef float single
    cdef bint is_negative
    if first == FLOAT_64:
        cursor.at += 1
        bits = _take(cursor, 8)
        memcpy(&number, &bits, 8)
        return number
    if first == FLOAT_32:
        cursor.at += 1
        half = _take(cursor, 4)
        memcpy(&single, &half, 4)
        return single
    number = _read_magnitude(cursor, &is_negative)
    return -number if is_negative else number


cdef inline Text read_whole(Cursor* cursor) noexcept:
    """Read a whole number, and write its text in `spare` as Python would.

    The text is at most three times as long as the packed number.
    """
    cdef bint is_negative
    cdef uint64_t magnitude = _read_magnitude(cursor, &is_negative)
    cdef uint64_t rest = magnitude // 10
    cdef uint8_t* start = cursor.spare
    cdef uint8_t* at = start + is_negative + 1
    if cursor.gave_up:
        return text_between(start, start)
    while rest:
        rest //= 10
        at += 1
    cursor.spare = at
    start[0] = c'-'
    while at > start + is_negative:
        at -= 1
        at[0] = c'0' + magnitude % 10
        magnitude //= 10
    return text_between(start, cursor.spare)


cdef inline uint64_t _read_magnitude(Cursor* cursor, bint* is_negative) noexcept:
    cdef uint8_t first = _take(cursor, 1)
    cdef uint64_t bits = first
    cdef int width = 1
    is_negative[0] = False
    if first < FIX_MAP:
        return first
    if UINT_8 <= first < INT_8:
        return _take(cursor, 1 << (first - UINT_8))
    if INT_8 <= first <= INT_64:
        width = 1 << (first - INT_8)
        bits = _take(cursor, width)
    elif first < FIX_NEGATIVE:
        return give_up(cursor)
    is_negative[0] = bits >> (8 * width - 1)
    return first_bytes(-bits, width) if is_negative[0] else bits


cdef inline uint64_t _take(Cursor* cursor, int width) noexcept:
    """Read `width` bytes as a big-endian number."""
    if cursor.end - cursor.at < width:
        return give_up(cursor)
    cursor.at += width
    return bytes_reversed(word_at(cursor.at - width)) >> (64 - 8 * width)


cdef inline Text _take_bytes(Cursor* cursor, uint64_t size) noexcept:
    if <uint64_t>(cursor.end - cursor.at) < size:
        size = give_up(cursor)
    cursor.at += size
    return text_between(cursor.at - size, cursor.at)


cdef inline bint _is_utf8(Text text) noexcept:
    cdef const uint8_t* at = text.start
    cdef const uint8_t* end = at + text.size
    cdef Py_ssize_t size = 1
    while at < end and size:
        if at[0] >= 0x80:
            size = character_size(at)
        elif first_bytes(word_at(at), end - at) & in_every_byte(0x80):
            size = 1
        else:
            size = min(8, end - at)
        at += size
    return at == end
