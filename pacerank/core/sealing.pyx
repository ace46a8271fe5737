"""Build and encrypt the receipts of one page. In Python this would cost twice as much as ranking it."""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.stdint cimport uint32_t
from libc.string cimport memcpy, memset

from pacerank.core.gcm cimport Gcm


cdef enum:
    NONCE = 12  # sizes in bytes
    TAG = 16
    SLOT_AND_WEIGHT = 12
    # The content is padded to `SHORTEST` bytes plus a multiple of `STEP`. With a head of 3 bytes, a
    # receipt is then a multiple of 3, so that all of a page's can be put in base64 at once.
    SHORTEST = 116
    STEP = 48
    LARGEST_ALIKE = 1_000  # a receipt longer than this does not lengthen the others of its page

SHORTEST_CONTENT = SHORTEST


@cython.final
cdef class Sealer:
    """A receipt is `encode` of the `head`, a nonce, and the encrypted content with its tag."""

    cdef Gcm cipher
    cdef object encode
    cdef bytes head

    def __init__(self, Gcm cipher not None, encode, bytes head not None):
        self.cipher = cipher
        self.encode = encode
        self.head = head

    def close(self, bytes nonces not None, uint32_t first_slot, tuple weights not None, bytes common not None,
              list lessons, bytes trace not None, list items not None):
        """Each item's receipt. Up to LARGEST_ALIKE all get one length, so that a length reveals no item.

        The content is the slot in 4 bytes, its weight in 8, `common`, the item's lesson if any,
        `trace`, the item, and zeros. `common` is what all the page's receipts share, a *lesson* is
        what learning needs to know of the item, and `trace` is the page's place in an experiment, a
        holdout and the page log. `nonces` has one for each item, and no nonce may ever be used
        twice.
        """
        cdef Py_ssize_t count = len(items), longest = 0, place
        if min(len(nonces) // NONCE, len(weights), count if lessons is None else len(lessons)) < count:
            raise IndexError("an item lacks a nonce, a weight or a lesson")
        for place in range(count):
            longest = max(longest, len(_lesson(lessons, place)) + len(<bytes?>items[place]))
        cdef Py_ssize_t size = _padded(SLOT_AND_WEIGHT + len(common) + len(trace) + longest)
        if size > LARGEST_ALIKE and count > 1:
            return self._close_apart(nonces, first_slot, weights, common, lessons, trace, items)

        cdef Py_ssize_t stride = len(self.head) + NONCE + size + TAG
        data = PyBytes_FromStringAndSize(NULL, count * stride)
        cdef char* start = <char*>memset(PyBytes_AS_STRING(data), 0, count * stride)
        cdef char* written
        cdef uint32_t slot
        cdef double weight
        for place in range(count):
            slot = first_slot + place
            weight = weights[place]
            written = _put(start + place * stride, self.head)
            memcpy(written, <char*>nonces + place * NONCE, NONCE)
            memcpy(written + NONCE, &slot, 4)
            memcpy(written + NONCE + 4, &weight, 8)
            written = _put(written + NONCE + SLOT_AND_WEIGHT, common)
            written = _put(written, _lesson(lessons, place))
            written = _put(written, trace)
            _put(written, items[place])
        self.cipher.encrypt_all(start + len(self.head), count, stride, size)

        cdef str text = self.encode(data, b"-_")
        cdef Py_ssize_t length = len(text) // max(1, count)
        return [text[place * length : (place + 1) * length] for place in range(count)]

    cdef list _close_apart(self, nonces, first_slot, weights, common, lessons, trace, items):
        """Seal each item alone, so that each receipt is padded only to its own length."""
        receipts = []
        for place, item in enumerate(items):
            nonce = nonces[place * NONCE : (place + 1) * NONCE]
            lesson = _lesson(lessons, place)
            receipts += self.close(nonce, first_slot + place, (weights[place],), common, [lesson], trace, [item])
        return receipts


cdef inline Py_ssize_t _padded(Py_ssize_t size) noexcept:
    return SHORTEST + STEP * ((max(0, size - SHORTEST) + STEP - 1) // STEP)


cdef inline bytes _lesson(list lessons, Py_ssize_t place):
    return b"" if lessons is None else lessons[place]


cdef inline char* _put(char* written, bytes data) except NULL:
    """Copy `data` to `written`, and return where the copy ends."""
    cdef Py_ssize_t size = len(data)
    memcpy(written, <char*>data, size)
    return written + size
