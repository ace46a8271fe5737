# The steps of a cursor, in whichever syntax the body has.
#
# An object or a list is walked so, and `left` stays above 0 for as long as there is a member to read:
#
#     left = enter_list(cursor)
#     while left:
#         ...
#         left = next_in_list(cursor, left)

from libc.math cimport isfinite
from libc.stdint cimport uint8_t

cimport pacerank.core.json_syntax as json_syntax
cimport pacerank.core.packed_syntax as packed_syntax
from pacerank.core.cursor cimport (
    BINARY, BOOLEAN, DEEPEST, LIST, NOTHING, NUMBER, OBJECT, TEXT, Cursor, Shape, Text, give_up,
)


cdef inline Shape shape(Cursor* cursor) noexcept:
    return packed_syntax.shape(cursor) if cursor.is_packed else json_syntax.shape(cursor)


cdef inline Py_ssize_t enter_object(Cursor* cursor) noexcept:
    if cursor.is_packed:
        return packed_syntax.enter(cursor, packed_syntax.FIX_MAP, packed_syntax.MAP_16)
    return json_syntax.enter(cursor, c'{', c'}')


cdef inline Py_ssize_t enter_list(Cursor* cursor) noexcept:
    if cursor.is_packed:
        return packed_syntax.enter(cursor, packed_syntax.FIX_ARRAY, packed_syntax.ARRAY_16)
    return json_syntax.enter(cursor, c'[', c']')


cdef inline Py_ssize_t next_in_object(Cursor* cursor, Py_ssize_t left) noexcept:
    if cursor.is_packed:
        return 0 if cursor.gave_up else left - 1
    return json_syntax.advance(cursor, c'}')


cdef inline Py_ssize_t next_in_list(Cursor* cursor, Py_ssize_t left) noexcept:
    if cursor.is_packed:
        return 0 if cursor.gave_up else left - 1
    return json_syntax.advance(cursor, c']')


cdef inline void end_key(Cursor* cursor) noexcept:
    if not (cursor.is_packed or json_syntax.skip_mark(cursor, c':')):
        give_up(cursor)


cdef inline Text read_text(Cursor* cursor) noexcept:
    if cursor.is_packed:
        return packed_syntax.read_text(cursor)
    return json_syntax.read_text(cursor)


cdef inline Text read_whole(Cursor* cursor) noexcept:
    if cursor.is_packed:
        return packed_syntax.read_whole(cursor)
    return json_syntax.read_whole(cursor)


cdef inline double read_number(Cursor* cursor) noexcept:
    if cursor.is_packed:
        return packed_syntax.read_number(cursor)
    return json_syntax.read_number(cursor)


cdef inline bint skip_null(Cursor* cursor) noexcept:
    """Skip a null and return True, or return False if something else is there."""
    cdef uint8_t first = <uint8_t>packed_syntax.NIL if cursor.is_packed else <uint8_t>c'n'
    if cursor.at[0] != first:
        return False
    _skip_word(cursor)
    return True


cdef inline void skip_scalar(Cursor* cursor) noexcept:
    cdef Shape found = shape(cursor)
    if found == TEXT:
        _skip_text(cursor)
    elif found == NOTHING or found == BOOLEAN:
        _skip_word(cursor)
    elif not isfinite(read_number(cursor)):
        give_up(cursor)


cdef inline void skip(Cursor* cursor, bint is_ignored, int depth) noexcept:
    """Skip any value. Only one that `is_ignored` may hold what JSON could not: bytes, or a NaN."""
    cdef Shape found = shape(cursor)
    cdef Py_ssize_t left
    if depth > DEEPEST:
        give_up(cursor)
    elif found == OBJECT:
        left = enter_object(cursor)
        while left:
            _skip_text(cursor)
            end_key(cursor)
            skip(cursor, is_ignored, depth + 1)
            left = next_in_object(cursor, left)
    elif found == LIST:
        left = enter_list(cursor)
        while left:
            skip(cursor, is_ignored, depth + 1)
            left = next_in_list(cursor, left)
    elif is_ignored and found == BINARY:
        packed_syntax.read_binary(cursor)
    elif is_ignored and found == NUMBER:
        read_number(cursor)
    else:
        skip_scalar(cursor)


cdef inline void ignore(Cursor* cursor) noexcept:
    skip(cursor, True, 0)


cdef inline void _skip_text(Cursor* cursor) noexcept:
    if cursor.is_packed:
        packed_syntax.read_text(cursor)
    else:
        json_syntax.skip_text(cursor)


cdef inline void _skip_word(Cursor* cursor) noexcept:
    """Skip a null, a true or a false."""
    if cursor.is_packed:
        cursor.at += 1
    else:
        json_syntax.skip_word(cursor)
