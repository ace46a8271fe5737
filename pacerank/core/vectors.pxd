from libc.stdint cimport uint64_t
from libc.string cimport memcpy

cdef int MOST_ORDERED

cdef bint order_roughly(const double* keys, int count, int* ranked) noexcept nogil
cdef void spread(
    double gain, const double* weights, Py_ssize_t signals, Py_ssize_t stride, double* gains
) noexcept nogil
cdef void weigh(
    const double* gains, Py_ssize_t stride, const double* values, Py_ssize_t signals, Py_ssize_t items,
    double* scores
) noexcept nogil


# Whether any of the numbers is not 0. It ORs their bits, since compilers make vector code of that
# and not of comparisons.
cdef inline bint has_any(const double* numbers, Py_ssize_t count) noexcept nogil:
    cdef uint64_t bits, all_bits = 0
    for place in range(count):
        memcpy(&bits, numbers + place, sizeof(bits))
        all_bits |= bits
    return all_bits << 1 != 0  # the shift drops the sign, so that -0 counts as 0
