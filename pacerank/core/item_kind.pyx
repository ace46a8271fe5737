"""Items that the plan treats alike."""

cimport cython
from cpython.mem cimport PyMem_Calloc, PyMem_Free


@cython.final
cdef class Kind:
    """What the plan makes of one kind of item.

    `meters` are those that count such an item. `distinct` pairs each meter of distinct values with
    the item's value. `groups` has its values by attribute. `restricting` are those of its meters
    that have caps or gates, or None.

    The rest is for learning. `values` are the keys of its values of the attributes in `by`, and
    `likeness` is their checksum. `keys` has, as bytes, the keys of its varying values and then
    `values`. `labels` has the text of each key.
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
