"""Choose, when the core is loaded, which vector instructions to use. The results are the same with any."""

cdef extern from "vectors.h" nogil:
    const int MOST_COUNTED
    bint has_wide_vectors()
    bint order_portably(const double* keys, int count, int* ranked)
    bint order_widely(const double* keys, int count, int* ranked)
    void spread_portably(double, const double*, Py_ssize_t, Py_ssize_t, double*)
    void spread_widely(double, const double*, Py_ssize_t, Py_ssize_t, double*)
    void weigh_portably(const double*, Py_ssize_t, const double*, Py_ssize_t, Py_ssize_t, double*)
    void weigh_widely(const double*, Py_ssize_t, const double*, Py_ssize_t, Py_ssize_t, double*)

MOST_ORDERED = MOST_COUNTED
cdef bint is_wide = has_wide_vectors()


def use_wide(bint wanted):
    """For tests and benchmarks. Returns whether wide vectors, which are x86's AVX2, are now in use."""
    global is_wide
    is_wide = wanted and has_wide_vectors()
    return is_wide


cdef bint order_roughly(const double* keys, int count, int* ranked) noexcept nogil:
    """Rank from 1 to `MOST_ORDERED` items by their keys rounded to 32 bits, the earlier first among equals.

    Returns whether any two rounded keys are equal. If none are, the order is exact.
    """
    if is_wide:
        return order_widely(keys, count, ranked)
    return order_portably(keys, count, ranked)


cdef void spread(
    double gain, const double* weights, Py_ssize_t signals, Py_ssize_t stride, double* gains
) noexcept nogil:
    """gains[signal, item] = gain × weights[signal]. It may write up to three numbers past the end."""
    if is_wide:
        spread_widely(gain, weights, signals, stride, gains)
    else:
        spread_portably(gain, weights, signals, stride, gains)


cdef void weigh(
    const double* gains, Py_ssize_t stride, const double* values, Py_ssize_t signals, Py_ssize_t items,
    double* scores
) noexcept nogil:
    """scores[item] = gains[signals, item] + Σ gains[signal, item] × values[item, signal]"""
    if is_wide:
        weigh_widely(gains, stride, values, signals, items, scores)
    else:
        weigh_portably(gains, stride, values, signals, items, scores)
