"""Turn a decimal number into the nearest double, exactly as Python's `float` does."""

from cpython.exc cimport PyErr_Clear
from libc.math cimport NAN, isfinite, isnan
from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

from pacerank.core.cursor cimport Cursor, give_up

cdef extern from "Python.h":
    double PyOS_string_to_double(const char* text, char** end, void* error_on_overflow)

cdef extern from *:
    int leading_zeros "__builtin_clzll"(uint64_t) noexcept nogil

cdef enum:
    MOST_DIGITS = 19  # so many digits always fit in 64 bits
    WIDEST = 100  # the tables cover the exponents of ten from -100 to 100

# 10^q = (mantissa + e) · 2^scale, where the mantissa has its top bit set and 0 ≤ e < 1.
cdef uint64_t[2 * WIDEST + 1] _mantissas
cdef int[2 * WIDEST + 1] _scales


def _fill_tables():
    one = int(1)
    point = 512  # bits, so that even the least power has 64 of them before the point
    for place in range(2 * WIDEST + 1):
        power = (one << point) * pow(10 * one, place) // pow(10 * one, WIDEST)
        excess = power.bit_length() - 64
        _mantissas[place] = power >> excess
        _scales[place] = excess - point


_fill_tables()


cdef double read_rest_of_number(
    Cursor* cursor, const uint8_t* first, uint64_t digits, Py_ssize_t decimals
) noexcept:
    """Finish reading a JSON number that has an exponent or many digits.

    Its digits begin at `first`, and the cursor stands after them. `digits` is their value as a
    whole number, which has overflowed if more than 19 are significant.
    """
    cdef bint fits = cursor.at - first <= MOST_DIGITS or _significant(first, cursor.at) <= MOST_DIGITS
    # Setting the bit 0x20 turns an `E` into an `e`.
    cdef int exponent = _read_exponent(cursor) if cursor.at[0] | 0x20 == c'e' else 0
    if cursor.gave_up or cursor.at - first > LONGEST_NUMBER:
        return give_up(cursor)
    cdef double number = _nearest_double(digits, exponent - <int>decimals)
    if not fits or isnan(number):
        number = _double_of_text(first)
    return number if isfinite(number) else give_up(cursor)


cdef inline Py_ssize_t _significant(const uint8_t* at, const uint8_t* end) noexcept:
    """How many bytes there are from the first digit that is not 0."""
    while at < end and at[0] in (c'0', c'.'):
        at += 1
    return end - at


cdef inline int _read_exponent(Cursor* cursor) noexcept:
    cdef uint8_t sign = cursor.at[1]
    cdef const uint8_t* first = cursor.at + 1 + (sign == c'-' or sign == c'+')
    cdef int exponent = 0
    cursor.at = first
    while c'0' <= cursor.at[0] <= c'9' and cursor.at - first < 3:
        exponent = 10 * exponent + (cursor.at[0] - c'0')
        cursor.at += 1
    if cursor.at == first or c'0' <= cursor.at[0] <= c'9':
        return give_up(cursor)
    return -exponent if sign == c'-' else exponent


cdef inline double _nearest_double(uint64_t digits, int exponent) noexcept:
    """digits · 10^exponent, or NaN where 64 bits do not tell which way it rounds.

    This is the first step of Eisel and Lemire's method. The true product of the two mantissas lies in
    [product, product + 2), so it rounds as `product` does unless that range holds a halfway point.
    """
    if digits == 0:
        return 0.0
    if not -WIDEST <= exponent <= WIDEST:
        return NAN
    cdef int shift = leading_zeros(digits)
    cdef uint64_t product = _high_half(digits << shift, _mantissas[exponent + WIDEST])
    # The low bits that are dropped to leave the 53 of a double.
    cdef int dropped = 10 + <int>(product >> 63)
    cdef uint64_t half = 1ULL << (dropped - 1)
    cdef uint64_t rest = product & (2 * half - 1)
    if half - rest <= 1:  # the difference is unsigned, so it is huge where `rest` is the greater
        return NAN
    cdef uint64_t mantissa = (product >> dropped) + (rest > half)
    cdef int scale = _scales[exponent + WIDEST] + 64 - shift + dropped
    # A double has 52 bits of fraction, and its exponent is stored with 1023 added.
    # The mantissa's top bit, which a double leaves out, adds 1 to the exponent's field.
    cdef uint64_t bits = (<uint64_t>(scale + 52 + 1023 - 1) << 52) + mantissa
    cdef double number
    memcpy(&number, &bits, 8)
    return number


cdef double _double_of_text(const uint8_t* text) noexcept:
    """Convert an unsigned number by Python's slower method. It gives NaN if memory runs out."""
    cdef char* end
    cdef double number = PyOS_string_to_double(<const char*>text, &end, NULL)
    if number < 0:
        PyErr_Clear()
        return NAN
    return number


cdef inline uint64_t _high_half(uint64_t left, uint64_t right) noexcept:
    """The high 64 bits of the product of two numbers of 64 bits."""
    cdef uint64_t lows = <uint64_t><uint32_t>left * <uint32_t>right
    cdef uint64_t across = (left >> 32) * <uint32_t>right + (lows >> 32)
    cdef uint64_t back = <uint32_t>left * (right >> 32) + <uint32_t>across
    return (left >> 32) * (right >> 32) + (across >> 32) + (back >> 32)
