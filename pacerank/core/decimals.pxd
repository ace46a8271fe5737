from libc.stdint cimport uint8_t, uint64_t

from pacerank.core.cursor cimport Cursor

cdef enum:
    LONGEST_NUMBER = 100  # the reader gives up on a number of more bytes than this

cdef double read_rest_of_number(
    Cursor* cursor, const uint8_t* first, uint64_t digits, Py_ssize_t decimals
) noexcept
