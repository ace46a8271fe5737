cimport cython
from pacerank.core.arrange cimport arrange
from pacerank.core.match cimport by_matrix, by_sort, excess_of, keep_contenders
from pacerank.core.page cimport Page, GREEDY, HUNGARIAN, RANKED, SEARCH, SORT
from pacerank.core.rules cimport HARD, begin, lift, may_be_kept, read_marks
from pacerank.core.score cimport score_cells, sink
from pacerank.core.search cimport search
from pacerank.core.sort cimport best_first, order_by_scores

@cython.locals(moves=cython.int, slot=cython.int)
cdef int fill(Page page) except -1 nogil
cdef void _move_to_heaviest(Page page) noexcept nogil
@cython.locals(is_kept=cython.bint, only_scaled=cython.bint)
cdef int _fill_under_rules(Page page) except -1 nogil
@cython.locals(rank=cython.long, broken=cython.long, is_best=cython.bint)
cdef long _fill_by_search(Page page) except -1 nogil
@cython.locals(is_exact=cython.bint)
cdef bint _pay_leaders(Page page) noexcept nogil
