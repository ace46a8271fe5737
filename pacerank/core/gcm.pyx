"""AES-GCM for many short messages at once, with exactly the bytes that the library gives for each alone.

The library takes ten times as long to set up for a receipt as to encrypt it. So here it runs AES on
the counter blocks of all messages in one call. The tags are made by the processor's carry-less
multiplication, whose time depends on no secret. On a processor without that, the library encrypts
each message. The library also does all the decrypting.
"""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.stdint cimport uint32_t
from libc.string cimport memcpy, memset


cdef extern from *:
    """
    #if defined(__x86_64__)
    #include <immintrin.h>
    #define can_hash() (__builtin_cpu_supports("pclmul") && __builtin_cpu_supports("ssse3"))
    #define CARRY_LESS __attribute__((target("pclmul,ssse3")))

    /* a b / x^128, modulo x^128 + x^127 + x^126 + x^121 + 1 */
    CARRY_LESS static inline __m128i product(__m128i a, __m128i b) {
        const __m128i modulus = _mm_set_epi64x(0, (long long)0xC200000000000000);
        __m128i middle = _mm_clmulepi64_si128(a, b, 0x01) ^ _mm_clmulepi64_si128(a, b, 0x10);
        __m128i low = _mm_clmulepi64_si128(a, b, 0x00) ^ _mm_slli_si128(middle, 8);
        __m128i high = _mm_clmulepi64_si128(a, b, 0x11) ^ _mm_srli_si128(middle, 8);
        for (int half = 0; half < 2; half++)  /* each turn divides by x^64 */
            low = _mm_shuffle_epi32(low, 0x4E) ^ _mm_clmulepi64_si128(low, modulus, 0x00);
        return high ^ low;
    }

    /* Writes GHASH of the text into the 16 bytes after it, which must be zeros until then. */
    CARRY_LESS static void append_hash(char *text, Py_ssize_t size, const char *hash_key) {
        const __m128i reversed = _mm_set_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
        const __m128i key = _mm_loadu_si128((const __m128i *)hash_key);
        __m128i sum = _mm_setzero_si128();
        for (Py_ssize_t start = 0; start < size; start += 16) {
            __m128i block = _mm_loadu_si128((const __m128i *)(text + start));
            sum = product(sum ^ _mm_shuffle_epi8(block, reversed), key);
        }
        sum = product(sum ^ _mm_set_epi64x(0, 8 * size), key);
        _mm_storeu_si128((__m128i *)(text + size), _mm_shuffle_epi8(sum, reversed));
    }
    #else
    #define can_hash() 0
    #define append_hash(text, size, hash_key) abort()
    #endif
    """
    bint can_hash() noexcept
    void append_hash(char* text, Py_ssize_t size, const char* hash_key) noexcept
    uint32_t byte_swapped "__builtin_bswap32"(uint32_t) noexcept


cdef enum:
    NONCE = 12  # bytes
    BLOCK = 16

# The polynomial x^128 + x^127 + x^126 + x^121 + 1, with a bit for each term.
_MODULUS = int("1c2000000000000000000000000000001", 16)


@cython.final
cdef class Gcm:
    """`encrypt` is AES-GCM of one message, and `encrypt_blocks` is plain AES under the same key.

    Without the second, every message goes to the first.
    """

    def __init__(self, encrypt, encrypt_blocks):
        self.encrypt = encrypt
        if encrypt_blocks is not None and can_hash():
            self.encrypt_blocks = encrypt_blocks
            # GHASH under H = AES(0) is a sum of `product`s under x H, with each block's bytes reversed.
            shifted = int.from_bytes(encrypt_blocks(bytes(BLOCK)), "big") << 1
            self.hash_key = (shifted ^ (shifted >> 128) * _MODULUS).to_bytes(BLOCK, "little")

    cdef int encrypt_all(self, char* first, Py_ssize_t count, Py_ssize_t stride, Py_ssize_t size) except -1:
        """In place. Each message is a nonce, `size` bytes of text, and room for the tag.

        text = text xor (AES(nonce, 2), AES(nonce, 3), ...)
        tag = GHASH(text) xor AES(nonce, 1)
        """
        cdef Py_ssize_t blocks = 1 + (size + BLOCK - 1) // BLOCK, message, block
        cdef uint32_t counter
        if self.encrypt_blocks is None:
            for message in range(count):
                self._encrypt_one(first + message * stride, size)
            return 0
        counters = PyBytes_FromStringAndSize(NULL, count * blocks * BLOCK)
        cdef char* written = PyBytes_AS_STRING(counters)
        for message in range(count):
            for block in range(blocks):
                counter = byte_swapped(block + 1)
                memcpy(written, first + message * stride, NONCE)
                memcpy(written + NONCE, &counter, 4)
                written += BLOCK
        cdef bytes stream = self.encrypt_blocks(counters)
        if len(stream) != len(counters):
            raise ValueError("the cipher held some blocks back")
        cdef const char* masks = stream
        cdef char* text
        for message in range(count):
            text = first + message * stride + NONCE
            _xor(text, masks + BLOCK, size)
            memset(text + size, 0, BLOCK)
            append_hash(text, size, self.hash_key)
            _xor(text + size, masks, BLOCK)
            masks += blocks * BLOCK
        return 0

    cdef int _encrypt_one(self, char* message, Py_ssize_t size) except -1:
        cdef bytes sealed = self.encrypt(message[:NONCE], message[NONCE : NONCE + size], None)
        if len(sealed) != size + BLOCK:
            raise ValueError("the cipher's tag has another size")
        memcpy(message + NONCE, <char*>sealed, len(sealed))
        return 0


cdef inline void _xor(char* text, const char* mask, Py_ssize_t size) noexcept:
    cdef Py_ssize_t place
    for place in range(size):
        text[place] ^= mask[place]
