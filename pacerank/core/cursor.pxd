# A place in the body of a request, and what JSON and MessagePack have in common.
#
# No step returns an error. One that meets what it is not sure of gives up, which puts the cursor at the
# end, where every later step gives up too. So a caller checks once, when it is done.

from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcpy

cdef extern from *:
    int trailing_zeros "__builtin_ctzll"(uint64_t) noexcept nogil

cdef enum:
    PADDING = 24  # zeros after a body, so that whole words can be loaded at any place in it
    DEEPEST = 32  # the deepest nesting of a value that is skipped

cdef enum Shape:
    NOTHING, BOOLEAN, NUMBER, TEXT, LIST, OBJECT, BINARY, UNKNOWN

cdef struct Text:
    const uint8_t* start
    Py_ssize_t size

cdef struct Cursor:
    const uint8_t* at
    const uint8_t* end
    # Room for text that must be rewritten: strings with escapes, and the digits of MessagePack's
    # ids.
    uint8_t* spare
    bint is_packed
    bint gave_up


cdef inline int give_up(Cursor* cursor) noexcept:
    cursor.at = cursor.end
    cursor.gave_up = True
    return 0


cdef inline Text text_between(const uint8_t* start, const uint8_t* end) noexcept:
    cdef Text text
    text.start = start
    text.size = end - start
    return text


cdef inline uint64_t word_at(const uint8_t* at) noexcept:
    """Eight bytes as a number. The first is the lowest, as on all machines that the core is built for."""
    cdef uint64_t word
    memcpy(&word, at, 8)
    return word


cdef inline uint64_t first_bytes(uint64_t word, Py_ssize_t count) noexcept:
    return word if count >= 8 else word & ((1ULL << 8 * count) - 1)


cdef inline uint64_t in_every_byte(uint8_t byte) noexcept:
    return byte * 0x0101010101010101ULL


cdef inline int character_size(const uint8_t* at) noexcept:
    """The size of a UTF-8 character that is not ASCII, or 0 if it is malformed. See RFC 3629, section 4."""
    cdef uint8_t first = at[0]
    cdef uint8_t second = at[1]
    if first < 0xC2 or first > 0xF4 or second & 0xC0 != 0x80:
        return 0
    if first < 0xE0:
        return 2
    if at[2] & 0xC0 != 0x80:
        return 0
    if first == 0xE0 and second < 0xA0 or first == 0xF0 and second < 0x90:  # a shorter form exists
        return 0
    if first == 0xED and second > 0x9F:  # half of a surrogate pair
        return 0
    if first < 0xF0:
        return 3
    if at[3] & 0xC0 != 0x80 or first == 0xF4 and second > 0x8F:
        return 0
    return 4
