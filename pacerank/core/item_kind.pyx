"""Items that the plan treats alike."""

cimport cython
from cpython.mem cimport PyMem_Calloc, PyMem_Free


@cython.final
cdef class Kind:
    """`meters` count such items, and `distinct` pairs each meter of distinct values with their value.

    `groups` are their values by attribute. `restricting` are those of the meters that have caps or gates,
    if any. `values` are the keys of their values of the attributes that are learned by, and `likeness` sums
    those. `keys` has, as bytes, the keys of the varying values and then `values`. `labels` has the text
    of each.
    """

    def __cinit__(self, tuple meters not None, tuple distinct not None, dict groups not None, restricting,
                  tuple values not None, bytes keys not None, dict labels not None):
        self.meters = meters
        self.distinct = distinct
        self.groups = groups
        self.restricting = restricting
        self.values = values
        self.likeness = sum(values) & 0xFFFFFFFF
        self.keys = keys
        self.labels = labels
        self.distinct_count = len(distinct)
        self.running = <int*>PyMem_Calloc(len(meters) + BLOCK, sizeof(int))
        if self.running == NULL:
            raise MemoryError

    def __dealloc__(self):
        PyMem_Free(self.running)
