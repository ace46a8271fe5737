cimport cython


@cython.final
cdef class Gcm:
    cdef object encrypt, encrypt_blocks
    cdef bytes hash_key

    cdef int encrypt_all(self, char* first, Py_ssize_t count, Py_ssize_t stride, Py_ssize_t size) except -1
    cdef int _encrypt_one(self, char* message, Py_ssize_t size) except -1
