"""Which receipts have been counted. Each is one bit, in a bitmap for its series and the signal.

A series has `BITS` receipts, and a receipt's offset is the place of its bit in the bitmap.
"""

from typing import TypeAlias

from msgspec import Struct

BITMAP_BYTES = 4_000  # with its header, it fills one of the allocator's 4 KiB blocks
BITS = 8 * BITMAP_BYTES

Bitmap: TypeAlias = tuple[bytes, str]  # a series of receipts, and a signal


class Bit(Struct, frozen=True, gc=False):
    """The bit for one signal of one receipt. The receipt is void from the time `expires`."""

    bitmap: Bitmap
    offset: int
    expires: float


def key_of_bitmap(bitmap: Bitmap) -> str:
    series, signal = bitmap
    return f"events:2:bits:{series.hex()}:{signal}"
