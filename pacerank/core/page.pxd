cimport cython

cdef int PIN, FEED_PIN, DISTINCT, FREE, SUNK, LEFT_OUT, SORT, HUNGARIAN, GREEDY, SEARCH
cdef int RANKED, SENT, RANDOM

@cython.final
cdef class Page:
    cdef int signal_count, rows, size, slots, shown, method, groups, pins, open_items, open_slots
    cdef bint greedy, searches, restricted, has_lists, needs_matrix, has_flats, priced_lists, has_bonus, has_hard
    cdef bint has_seen, sees_all, priced_seen, in_runs
    cdef double most_seen
    cdef int ordered_by
    cdef unsigned long long luck
    cdef Py_ssize_t first_row, first_entry, last_entry, first_mark, last_mark, first_total
    cdef const double[::1] objective, ranked_by, gains, limits, signals, pool, weights, seen
    cdef const long long[::1] list_starts
    cdef const int[::1] signal_of, entry_meters, marks, heaviest_first, rules
    cdef const unsigned short[::1] entry_items
    cdef const unsigned char[::1] always_counted
    cdef double[::1] totals, by_signal, scores, flats, keys, places, group_bonus, matrix, costs, numbers
    cdef int[::1] standing, out, order, slot_of, ranked, spare, items, free_slots, pin_marks, before
    cdef int[::1] tag_starts, tags, group_of, group_rule, group_count, group_room, edges, indices

    cdef void set_seen(self, const double[::1] seen) noexcept nogil
    cpdef int reserve(self, Py_ssize_t size, Py_ssize_t marks) except -1
    cdef int reserve_cells(self, Py_ssize_t cells, Py_ssize_t costs) except -1 with gil


# Whether this entry and the next ones count every item of the page toward one meter, in order.
# It is here so that each module gets its own copy, since a call would cost more than it saves.
cdef inline bint counts_all(Page page, Py_ssize_t entry) noexcept nogil:
    cdef Py_ssize_t last = entry + page.rows - 1
    return (
        page.in_runs
        and entry < last < page.last_entry
        and page.entry_meters[last] == page.entry_meters[entry]
    )
