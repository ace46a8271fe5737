cimport cython
from pacerank.core.page cimport Page, RANDOM
from pacerank.core.rules cimport HARD, begin, breaks, put, read_marks

cdef unsigned long long _STEP, _FIRST_MIXER, _SECOND_MIXER

cdef void arrange(Page page) noexcept nogil
@cython.locals(first=int, place=int, is_open=bint)
cdef int _fill_in_turn(Page page) noexcept nogil
@cython.locals(filled=int, slot=int)
cdef int _filled(Page page) noexcept nogil
@cython.locals(state=cython.ulonglong, mixed=cython.ulonglong, last=int, other=int)
cdef void _shuffle(Page page) noexcept nogil
