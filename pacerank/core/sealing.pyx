"""Lay out and seal the receipts of one page. In Python this would cost twice as much as ranking it."""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.stdint cimport uint32_t
from libc.string cimport memcpy, memset


def sealed(encrypt, encode, bytes head not None, list nonces not None, uint32_t first_slot, tuple weights not None,
           bytes common not None, list lessons, list items not None, Py_ssize_t size):
    """Each item's text: `encode` of the head, its nonce, and `encrypt` of a content of `size` bytes.

    The content is its slot in 4 bytes, its weight in 8, `common`, its lesson if any, its item, and zeros.
    The texts must all come to one whole number of base64's groups, so that they can be encoded at once.
    """
    cdef Py_ssize_t count = len(items), place, length
    cdef uint32_t slot
    cdef double weight
    cdef char* written
    cdef bytes lesson, item, nonce
    cdef list parts = []
    if min(len(nonces), len(weights), count if lessons is None else len(lessons)) < count:
        raise IndexError("an item lacks a nonce, a weight or a lesson")
    for place in range(count):
        nonce, item, lesson = nonces[place], items[place], b"" if lessons is None else lessons[place]
        if 12 + len(common) + len(lesson) + len(item) > size:
            raise IndexError("a receipt is longer than its size")
        content, slot, weight = PyBytes_FromStringAndSize(NULL, size), first_slot + place, weights[place]
        written = <char*>memset(PyBytes_AS_STRING(content), 0, size)
        memcpy(written, &slot, 4)
        memcpy(written + 4, &weight, 8)
        memcpy(written + 12, <char*>common, len(common))
        memcpy(written + 12 + len(common), <char*>lesson, len(lesson))
        memcpy(written + 12 + len(common) + len(lesson), <char*>item, len(item))
        parts.append(head)
        parts.append(nonce)
        parts.append(encrypt(nonce, content, None))
    cdef str text = encode(b"".join(parts), b"-_")
    length = len(text) // max(1, count)
    return [text[place * length : (place + 1) * length] for place in range(count)]
