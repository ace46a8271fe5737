# The steps of a cursor through JSON. Before a value, the cursor stands on the value's first byte.

from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcmp

from pacerank.core.cursor cimport (
    BOOLEAN, DEEPEST, LIST, NOTHING, NUMBER, OBJECT, TEXT, UNKNOWN, Cursor, Shape, Text, character_size,
    give_up, in_every_byte, text_between, trailing_zeros, word_at,
)
from pacerank.core.decimals cimport LONGEST_NUMBER, read_rest_of_number

cdef extern from *:
    """
    static const double EXACT_POWERS_OF_TEN[] = {
        1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15
    };
    """
    const double* EXACT_POWERS_OF_TEN

cdef enum:
    EXACT_DIGITS = 15  # a double holds any whole number of so many digits exactly


cdef inline Shape shape(Cursor* cursor) noexcept:
    cdef uint8_t first = cursor.at[0]
    if _is_digit(first) or first == c'-':
        return NUMBER
    if first == c'"':
        return TEXT
    if first == c'{':
        return OBJECT
    if first == c'[':
        return LIST
    if first == c'n':
        return NOTHING
    return BOOLEAN if first == c't' or first == c'f' else UNKNOWN


cdef inline void skip_spaces(Cursor* cursor) noexcept:
    cdef const uint8_t* at = cursor.at
    while at[0] <= c' ' and at[0] in (c' ', c'\n', c'\r', c'\t'):
        at += 1
    cursor.at = at


cdef inline bint skip_mark(Cursor* cursor, uint8_t mark) noexcept:
    """Skip a comma, a colon or an opening bracket, and the spaces around it. False if it is not there."""
    if cursor.at[0] != mark:
        skip_spaces(cursor)
        if cursor.at[0] != mark:
            return False
    cursor.at += 1
    skip_spaces(cursor)
    return True


cdef inline int enter(Cursor* cursor, uint8_t opening, uint8_t closing) noexcept:
    """Step into an object or a list. Returns 1 if it has a member, and else 0."""
    if not skip_mark(cursor, opening):
        return give_up(cursor)
    if cursor.at[0] != closing:
        return 1
    cursor.at += 1
    return 0


cdef inline int advance(Cursor* cursor, uint8_t closing) noexcept:
    """Step past a comma and return 1, or past the closing bracket and return 0."""
    if skip_mark(cursor, c','):
        return 1
    if cursor.at[0] != closing:
        return give_up(cursor)
    cursor.at += 1
    return 0


cdef inline void skip_word(Cursor* cursor) noexcept:
    """Skip `null`, `true` or `false`."""
    if memcmp(cursor.at, b"null", 4) == 0 or memcmp(cursor.at, b"true", 4) == 0:
        cursor.at += 4
    elif memcmp(cursor.at, b"false", 5) == 0:
        cursor.at += 5
    else:
        give_up(cursor)


cdef inline void skip_unchecked(Cursor* cursor) noexcept:
    """Skip one member of a list by its brackets and quotes alone, even if it is not valid JSON."""
    cdef const uint8_t* at = cursor.at
    cdef int depth = 0
    cdef bint is_quoted = False
    while at < cursor.end and depth <= DEEPEST:
        if at[0] == c'"':
            is_quoted = not is_quoted
        elif is_quoted:
            at += at[0] == c'\\'
        elif depth == 0 and at[0] in (c',', c']'):
            cursor.at = at
            return
        elif at[0] in (c'{', c'['):
            depth += 1
        elif at[0] in (c'}', c']'):
            depth -= 1
        at += 1
    give_up(cursor)


# Text


cdef inline Text read_text(Cursor* cursor) noexcept:
    """Read a string as UTF-8, without its quotes and with its escapes resolved."""
    cdef const uint8_t* start = cursor.at + 1
    cdef bint has_escapes = skip_text(cursor)
    if cursor.gave_up:
        return text_between(cursor.end, cursor.end)
    if has_escapes:
        return _unescaped(cursor, start, cursor.at - 1)
    return text_between(start, cursor.at - 1)


cdef inline bint skip_text(Cursor* cursor) noexcept:
    """Check and skip a string. Returns whether it has escapes."""
    if cursor.at[0] != c'"':
        return give_up(cursor)
    cdef const uint8_t* at = _after_plain_text(cursor.at + 1)
    if at[0] != c'"':
        return _skip_rest_of_text(cursor, at)
    cursor.at = at + 1
    return False


cdef inline const uint8_t* _after_plain_text(const uint8_t* at) noexcept:
    """The next quote, backslash, control character or byte beyond ASCII, found eight bytes at a time.

    Subtracting sets the top bit of a byte that was too small. A borrow spoils only the bytes after it.
    """
    cdef uint64_t word, found
    while True:
        word = word_at(at)
        found = (word ^ in_every_byte(c'"')) - in_every_byte(1)
        found |= (word ^ in_every_byte(c'\\')) - in_every_byte(1)
        found |= (word - in_every_byte(c' ')) | word
        found &= in_every_byte(0x80)
        if found:
            return at + trailing_zeros(found) // 8
        at += 8


cdef inline bint _skip_rest_of_text(Cursor* cursor, const uint8_t* at) noexcept:
    cdef bint has_escapes = False
    cdef uint32_t character
    cdef int size
    while at[0] != c'"':
        if at[0] >= 0x80:
            size = character_size(at)
        elif at[0] == c'\\':
            size = _read_escape(at, &character)
            has_escapes = True
        else:
            size = _after_plain_text(at) - at
        if size == 0:
            return give_up(cursor)
        at += size
    cursor.at = at + 1
    return has_escapes


cdef inline int _read_escape(const uint8_t* at, uint32_t* character) noexcept:
    """Decode an escape into `character`. Returns the escape's size, or 0 if it is malformed."""
    cdef const char* letters = b'"\\/bfnrt'
    cdef const char* meanings = b'"\\/\b\f\n\r\t'
    cdef int place
    if at[1] != c'u':
        for place in range(8):
            if at[1] == letters[place]:
                character[0] = meanings[place]
                return 2
        return 0
    cdef int high = _hexadecimal(at + 2)
    # From 0xD800 come the first halves of UTF-16's surrogate pairs, and from 0xDC00 the second.
    if not 0xD800 <= high < 0xE000:
        character[0] = high
        return 6 if high >= 0 else 0
    cdef int low = _hexadecimal(at + 8) if at[6] == c'\\' and at[7] == c'u' else -1
    if not (high < 0xDC00 <= low < 0xE000):
        return 0
    character[0] = 0x10000 + ((high - 0xD800) << 10) + (low - 0xDC00)
    return 12


cdef inline int _hexadecimal(const uint8_t* at) noexcept:
    """The value of four hexadecimal digits, or -1 if they are not such digits."""
    cdef int number = 0
    cdef int place
    cdef uint8_t digit
    cdef bint is_sound = True
    for place in range(4):
        digit = at[place]
        is_sound &= _is_digit(digit) | (<uint8_t>((digit | 0x20) - c'a') < 6)
        # A letter of either case has the bit 0x40, and its low four bits are its value less 9.
        number = 16 * number + (digit & 0x0F) + 9 * (digit >> 6)
    return number if is_sound else -1


cdef inline Text _unescaped(Cursor* cursor, const uint8_t* at, const uint8_t* end) noexcept:
    """Copy a checked string to `spare` with its escapes resolved. The copy is never longer."""
    cdef uint8_t* start = cursor.spare
    cdef uint32_t character = 0
    while at < end:
        if at[0] == c'\\':
            at += _read_escape(at, &character)
            cursor.spare += _write_character(cursor.spare, character)
        else:
            cursor.spare[0] = at[0]
            cursor.spare += 1
            at += 1
    return text_between(start, cursor.spare)


cdef inline int _write_character(uint8_t* to, uint32_t character) noexcept:
    """Write a character as UTF-8, and return its size."""
    cdef int size = 1 + (character >= 0x80) + (character >= 0x800) + (character >= 0x10000)
    cdef int place
    for place in range(size - 1, 0, -1):
        to[place] = 0x80 | character & 0x3F
        character >>= 6
    to[0] = character if size == 1 else <uint8_t>(0xFF00 >> size) | character
    return size


# Numbers


cdef inline Text read_whole(Cursor* cursor) noexcept:
    """Read a whole number's text, as Python would write it. The next step gives up if a fraction
    follows.
    """
    cdef const uint8_t* start = cursor.at
    cdef const uint8_t* first = start + (start[0] == c'-')
    cdef uint64_t digits = 0
    cursor.at = _read_digits(first, &digits)
    if not 0 < cursor.at - first <= LONGEST_NUMBER or first[0] == c'0' and cursor.at - start > 1:
        give_up(cursor)
        return text_between(cursor.end, cursor.end)
    return text_between(start, cursor.at)


cdef inline double read_number(Cursor* cursor) noexcept:
    """Read a number. It gives up on one that is not finite."""
    cdef bint is_negative = cursor.at[0] == c'-'
    cdef const uint8_t* first = cursor.at + is_negative
    cdef uint64_t digits = 0
    cdef const uint8_t* point = _read_digits(first, &digits)
    cdef const uint8_t* at = point
    cdef Py_ssize_t decimals = 0
    cdef double number
    if point == first or first[0] == c'0' and point - first > 1:
        return give_up(cursor)
    if point[0] == c'.':
        at = _read_digits(_read_eight_digits(point + 1, &digits), &digits)
        decimals = at - point - 1
        if decimals == 0:
            return give_up(cursor)
    cursor.at = at
    if at - first <= EXACT_DIGITS and at[0] | 0x20 != c'e':
        number = <int64_t>digits / EXACT_POWERS_OF_TEN[decimals]  # both are exact, so it rounds once
    else:
        number = read_rest_of_number(cursor, first, digits, decimals)
    if not is_negative or cursor.at == point and number == 0:  # the whole number -0 is 0
        return number
    return -number


cdef inline const uint8_t* _read_digits(const uint8_t* at, uint64_t* digits) noexcept:
    cdef uint64_t number = digits[0]
    while _is_digit(at[0]):
        number = 10 * number + (at[0] - c'0')
        at += 1
    digits[0] = number
    return at


cdef inline const uint8_t* _read_eight_digits(const uint8_t* at, uint64_t* digits) noexcept:
    """Read digits eight at a time, while there are eight more.

    Neighbouring digits are joined into numbers of 2, then 4, then 8 digits.
    """
    cdef uint64_t word = word_at(at) ^ in_every_byte(c'0')
    while not (word | word + in_every_byte(0x80 - 10)) & in_every_byte(0x80):
        word = (10 * word + (word >> 8)) & 0x00FF00FF00FF00FFULL
        word = (100 * word + (word >> 16)) & 0x0000FFFF0000FFFFULL
        word = (10000 * word + (word >> 32)) & 0xFFFFFFFFULL
        digits[0] = 100_000_000 * digits[0] + word
        at += 8
        word = word_at(at) ^ in_every_byte(c'0')
    return at


cdef inline bint _is_digit(uint8_t byte) noexcept:
    return <uint8_t>(byte - c'0') < 10
