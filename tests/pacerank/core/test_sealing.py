import base64
import random
import struct

import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from pybase64 import b64encode_as_string

from pacerank.core.gcm import Gcm
from pacerank.core.sealing import Sealer

HEAD = b"\x01ab"


def sealer(key, at_once=True):
    aes = Cipher(algorithms.AES(key), modes.ECB()).encryptor().update if at_once else None
    return Sealer(Gcm(AESGCM(key).encrypt, aes), b64encode_as_string, HEAD)


def padded(size):
    return next(room for room in range(116, 10**6, 48) if room >= size)


@pytest.mark.parametrize("at_once", [True, False])
def test_the_core_encrypts_each_receipt_as_the_cryptography_library_does(at_once):
    rng = random.Random(0)
    for _ in range(300):
        key = rng.randbytes(32)
        count = rng.choice([0, 1, 2, 10, 33])
        longest = rng.choice([0, 30, 150, 1_000, 5_000])  # the last has counters of two bytes
        items = [rng.randbytes(rng.randint(0, longest)) for _ in range(count)]
        nonces = [rng.randbytes(12) for _ in items]
        weights = tuple(rng.random() for _ in items)
        lessons = rng.choice([None, [rng.randbytes(10) for _ in items]])
        common = rng.randbytes(rng.randrange(100))
        trace = rng.randbytes(rng.choice([0, 3, 19]))

        contents = [
            struct.pack("<Id", 7 + place, weights[place])
            + common
            + (lessons[place] if lessons else b"")
            + trace
            + items[place]
            for place in range(count)
        ]
        alike = padded(max(map(len, contents), default=0))
        expected = []
        for nonce, content in zip(nonces, contents):
            size = alike if alike <= 1_000 else padded(len(content))
            sealed = AESGCM(key).encrypt(nonce, content.ljust(size, b"\0"), None)
            expected.append(base64.urlsafe_b64encode(HEAD + nonce + sealed).decode())

        close = sealer(key, at_once).close
        assert close(b"".join(nonces), 7, weights, common, lessons, trace, items) == expected


@pytest.mark.parametrize(
    ("nonces", "weights", "lessons"),
    [(bytes(23), (1.0, 1.0), None), (bytes(24), (1.0,), None), (bytes(24), (1.0, 1.0), [b""])],
)
def test_an_item_that_lacks_something_is_refused(nonces, weights, lessons):
    with pytest.raises(IndexError, match="an item lacks"):
        sealer(bytes(32)).close(nonces, 1, weights, b"", lessons, b"", [b"a", b"b"])
