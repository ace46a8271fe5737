# Arrays of C structs that grow as they are filled.

from cpython.mem cimport PyMem_Realloc


cdef inline int make_room(void** array, Py_ssize_t* room, Py_ssize_t wanted, size_t width) except -1:
    """Grow an array to at least `wanted` entries of `width` bytes, keeping its contents. It updates
    `room`.
    """
    if wanted <= room[0]:
        return 0
    wanted = max(wanted, 2 * room[0])
    cdef void* grown = PyMem_Realloc(array[0], wanted * width)
    if grown == NULL:
        raise MemoryError
    array[0] = grown
    room[0] = wanted
    return 0
