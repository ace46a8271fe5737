cimport cython
from pacerank.core.page cimport Page
from pacerank.core.rules cimport HARD, bonus, breaks, lift, may_be_kept, put

cdef int _MOST_PAGES, _MOST_HARD_PAGES, _PLENTY, _EFFORT, _MATRIX_EFFORT, _NEAR, _MENDING_STEPS, _RISE_ONE_IN
cdef unsigned long long _MULTIPLIER, _INCREMENT
cdef double _ROUNDING

@cython.locals(untouched=cython.bint)
cdef (long, bint) search(Page page) noexcept nogil
cdef double _worth(Page page, int item, int slot) noexcept nogil
@cython.locals(start=cython.long)
cdef (long, double) _fill(Page page, int barred) noexcept nogil
cdef (long, double) _empty(Page page) noexcept nogil
cdef void _restore(Page page) noexcept nogil
@cython.locals(moved=cython.bint, better=cython.bint)
cdef long _improve(Page page, long broken) noexcept nogil
cdef (long, bint) _force(Page page, int item, int slot) noexcept nogil
@cython.locals(moved=cython.bint)
cdef long _exchange(Page page, bint mending) noexcept nogil
cdef (long, double) _swap(Page page, int item, int slot) noexcept nogil
@cython.locals(state=cython.ulonglong, at_fault=cython.bint)
cdef long _mend(Page page, long broken, long enough) noexcept nogil
@cython.locals(promising=cython.bint)
cdef long _try_all(Page page) noexcept nogil
