cimport cython
from pacerank.core.page cimport Page, DISTINCT, counts_all
from pacerank.core.score cimport yield_of

@cython.locals(is_plain=cython.bint, plausible=cython.bint)
cdef bint count(Page page, double weight) noexcept nogil
@cython.locals(stride=cython.Py_ssize_t)
cdef void _note_built_ins(Page page, double weight) noexcept nogil
@cython.locals(stride=cython.Py_ssize_t)
cdef void _note_signals(Page page, double weight) noexcept nogil
@cython.locals(signals=cython.Py_ssize_t, stride=cython.Py_ssize_t)
cdef double _yield(Page page, Py_ssize_t item, Py_ssize_t signal, bint is_plain) noexcept nogil
cdef double _yield_of_all(Page page, Py_ssize_t signal, bint is_plain) noexcept nogil
cdef double _objective(Page page, bint is_plain) noexcept nogil
cdef void _add_entries(Page page, bint is_plain) noexcept nogil
cdef bint _are_plausible(Page page) noexcept nogil
cdef bint _is_plausible(Page page, int item, int signal, int slot) noexcept nogil
