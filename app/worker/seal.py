"""Seal receipts with AES-SIV, so that they can be neither read nor changed, and open them again.

A sealed text is a format's version, two bytes that name the key, and the cipher text, in base64url. SIV
needs no nonce, so not even a receipt's serial shows. Padding hides the length of what is in it.
"""

from base64 import urlsafe_b64encode
from binascii import a2b_base64
from collections.abc import Sequence
from typing import Literal, TypeAlias

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESSIV
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

Cause: TypeAlias = Literal["unreadable", "foreign", "expired", "dry_run", "signal", "value"]
_VERSION = b"\x01"
_HEAD = 3  # bytes
# Bytes of padded content. With the head and the tag, each size is a whole number of base64's groups.
_SHORTEST, _STEP = 128, 48
_LARGEST_ALIKE = 1_000  # beyond it, one long receipt does not lengthen the others of its page
_FROM_URL = bytes.maketrans(b"-_+/=", b"+/!!!")  # one receipt has one spelling


class RejectedError(Exception):
    def __init__(self, cause: Cause) -> None:
        self.cause = cause


class Seal:
    """The first of the secrets seals, and any of them opens. Sites that share one stay apart."""

    def __init__(self, secrets: Sequence[bytes], namespace: str) -> None:
        self._ciphers: dict[bytes, list[AESSIV]] = {}
        for secret in secrets:
            derived = HKDF(SHA256(), 34, None, f"pacerank receipts {namespace}".encode()).derive(
                secret
            )
            self._ciphers.setdefault(_VERSION + derived[32:], []).append(AESSIV(derived[:32]))
        self._head, (cipher, *_) = next(iter(self._ciphers.items()))
        self._encrypt = cipher.encrypt

    def close(self, contents: list[bytes]) -> list[str]:
        """Those of one page all get the same length, so that it tells no item from another."""
        longest = max(map(len, contents), default=0)
        size = max(_SHORTEST, longest + _STEP - (longest - _SHORTEST) % _STEP)
        if size > _LARGEST_ALIKE and len(contents) > 1:
            return [self.close([each])[0] for each in contents]
        encrypt, head = self._encrypt, self._head
        sealed = [encrypt((each + b"\x01").ljust(size, b"\0"), None) for each in contents]
        text = urlsafe_b64encode(head.join([b"", *sealed])).decode()
        length = (_HEAD + 16 + size) // 3 * 4
        return [text[start : start + length] for start in range(0, len(text), length)]

    def open(self, text: str) -> bytes:
        try:
            data = a2b_base64(text.encode("ascii").translate(_FROM_URL), strict_mode=True)
        except ValueError:
            raise RejectedError("unreadable") from None
        if data[:1] != _VERSION or len(data) < _HEAD + 16 + _SHORTEST:
            raise RejectedError("unreadable")
        for cipher in (ciphers := self._ciphers.get(data[:_HEAD], ())):
            try:
                return cipher.decrypt(data[_HEAD:], None).rstrip(b"\0")[:-1]
            except InvalidTag:
                continue
        raise RejectedError("unreadable" if ciphers else "foreign")
