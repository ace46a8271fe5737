"""Seal receipts with AES-GCM, so that they can be neither read nor changed, and open them again.

A sealed text is a format's version, two bytes that name the key, a nonce and the cipher text, in base64url.
"""

from collections.abc import Sequence
from functools import partial

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from pybase64 import b64decode, b64encode_as_string

from app.host.counters import Cause
from pacerank.core import sealing

_VERSION = b"\x01"
_HEAD, NONCE = 3, 12  # bytes
_AROUND = _HEAD + NONCE + 16  # with the tag
# Bytes of padded content. With those, each size is a whole number of base64's groups.
_SHORTEST, _STEP = 116, 48
_FROM_URL = bytes.maketrans(b"-_+/=", b"+/!!!")


class RejectedError(Exception):
    def __init__(self, cause: Cause) -> None:
        self.cause = cause


def padded_size(size: int) -> int:
    return max(_SHORTEST, size + (_SHORTEST - size) % _STEP)


class Seal:
    """The first of the secrets seals, and any of them opens. Sites that share one stay apart."""

    def __init__(self, secrets: Sequence[bytes], namespace: str) -> None:
        self._ciphers: dict[bytes, list[AESGCM]] = {}
        for secret in secrets:
            derived = HKDF(SHA256(), 34, None, f"pacerank receipts {namespace}".encode()).derive(
                secret
            )
            self._ciphers.setdefault(_VERSION + derived[32:], []).append(AESGCM(derived[:32]))
        head, (cipher, *_) = next(iter(self._ciphers.items()))
        # It takes the rest of the arguments of `sealed`. No nonce may ever be given twice.
        self.close = partial(sealing.sealed, cipher.encrypt, b64encode_as_string, head)

    def open(self, text: str) -> tuple[bytes, bytes]:
        """The nonce and the content."""
        try:  # one receipt has one spelling
            data = b64decode(text.encode("ascii").translate(_FROM_URL), None, True)
        except ValueError:
            raise RejectedError("unreadable") from None
        if data[:1] != _VERSION or len(data) < _AROUND + _SHORTEST:
            raise RejectedError("unreadable")
        nonce, sealed = data[_HEAD : _HEAD + NONCE], data[_HEAD + NONCE :]
        for cipher in (ciphers := self._ciphers.get(data[:_HEAD], ())):
            try:
                return nonce, cipher.decrypt(nonce, sealed, None)
            except InvalidTag:
                continue
        raise RejectedError("unreadable" if ciphers else "foreign")
