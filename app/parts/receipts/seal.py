"""Seal receipts with AES-GCM, so that they can be neither read nor changed, and open them again.

A sealed text is the base64url of the format's version, two bytes that identify the key, a nonce and
the cipher text.
"""

from collections.abc import Sequence

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from pybase64 import b64decode, b64encode_as_string

from app.host.counters import Cause
from pacerank.core import gcm, sealing

_VERSION = b"\x01"
_HEAD = 3  # bytes: one for the version, and two that identify the key
NONCE = 12  # bytes
_AROUND = _HEAD + NONCE + 16  # the bytes around the content, including GCM's tag
# Turns base64url into base64. The characters that base64url lacks become `!`, which is refused.
_FROM_URL = bytes.maketrans(b"-_+/=", b"+/!!!")


class RejectedError(Exception):
    """An event is rejected for its receipt, signal, value or view. `cause` labels its metric."""

    def __init__(self, cause: Cause) -> None:
        self.cause = cause


class Seal:
    """Seals with the first of the secrets, and opens with any of them.

    The keys depend on the namespace too, so sites that share a secret cannot open each other's
    receipts.
    """

    def __init__(self, secrets: Sequence[bytes], namespace: str) -> None:
        self._ciphers: dict[bytes, list[AESGCM]] = {}
        keys = [_key_of(secret, namespace) for secret in secrets]
        for head, key in keys:
            self._ciphers.setdefault(head, []).append(AESGCM(key))
        head, key = keys[0]
        # ECB only encrypts the counter blocks from which the core builds GCM's key stream.
        aes = Cipher(algorithms.AES(key), modes.ECB()).encryptor()
        cipher = gcm.Gcm(AESGCM(key).encrypt, aes.update)
        # Seals all the receipts of one page, in the compiled core.
        self.close = sealing.Sealer(cipher, b64encode_as_string, head).close

    def open(self, text: str) -> tuple[bytes, bytes]:
        """The nonce and the content of a sealed text.

        It raises RejectedError, with the cause `foreign` if the text names none of our keys.
        """
        try:  # strictly, so that a receipt has only one valid spelling
            data = b64decode(text.encode("ascii").translate(_FROM_URL), None, True)
        except ValueError:
            raise RejectedError("unreadable") from None
        if data[:1] != _VERSION or len(data) < _AROUND + sealing.SHORTEST_CONTENT:
            raise RejectedError("unreadable")
        nonce = data[_HEAD : _HEAD + NONCE]
        sealed = data[_HEAD + NONCE :]
        for cipher in (ciphers := self._ciphers.get(data[:_HEAD], ())):
            try:
                return nonce, cipher.decrypt(nonce, sealed, None)
            except InvalidTag:
                continue
        raise RejectedError("unreadable" if ciphers else "foreign")


def _key_of(secret: bytes, namespace: str) -> tuple[bytes, bytes]:
    """The first bytes of every text that a secret seals, and the AES key for those texts."""
    # Of the 34 bytes, 32 are the AES key and the last two identify it.
    derived = HKDF(SHA256(), 34, None, f"pacerank receipts {namespace}".encode()).derive(secret)
    return _VERSION + derived[32:], derived[:32]
