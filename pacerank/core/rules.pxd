cimport cython
from pacerank.core.page cimport Page, DISTINCT, FEED_PIN, LEFT_OUT, PIN
from pacerank.core.sort cimport best_first

cdef long HARD

cdef void read_marks(Page page) noexcept nogil
@cython.locals(free=cython.long)
cdef void begin(Page page, int slots) noexcept nogil
cdef int _pin_slot(Page page, int pin) noexcept nogil
cdef void _pin(Page page, int pin, int slot) noexcept nogil
cdef void put(Page page, int item, int slot) noexcept nogil
cdef long lift(Page page, int slot) noexcept nogil
@cython.locals(broken=cython.long)
cdef long breaks(Page page, int item, int slot) noexcept nogil
cdef double bonus(Page page, int item) noexcept nogil
@cython.locals(has=cython.bint)
cdef bint _has_tag(Page page, int item, int group) noexcept nogil
@cython.locals(fit=cython.long, once_more=cython.long)
cdef bint may_be_kept(Page page, bint only_hard) noexcept nogil
