"""What a receipt says of its page's reader and of its record in the page log.

That differs from page to page. So it is kept apart from `PageFacts`, which is part of the key under
which the matcher caches similar receipts.
"""

from typing import NamedTuple

from pacerank.ranking.served import ServedPage

_NONE = 255  # the byte that stands for no arm, or for no holdout


class Trace(NamedTuple):
    """A page's place in an experiment, a holdout and the page log.

    `arm` indexes its plan's arms, and `bucket` is the reader's in that arm. `holdout_bucket` is the
    reader's on its side of the holdout. `page_id` is empty if the page is not logged.
    """

    arm: int | None
    bucket: int
    holdout_bucket: int | None
    page_id: bytes


def trace_of(served: ServedPage) -> bytes:
    """A page's arm, buckets and id in the page log, packed. It is empty if the page has none."""
    place = served.place
    holdout_bucket = served.page.holdout_bucket
    if place is None and holdout_bucket is None and not served.id:
        return b""
    arm, bucket = (place.number, place.bucket) if place else (_NONE, 0)
    return bytes((arm, bucket, _NONE if holdout_bucket is None else holdout_bucket)) + served.id


def read_trace(data: bytes) -> Trace:
    arm, bucket, holdout_bucket = data[:3]
    return Trace(
        None if arm == _NONE else arm,
        bucket,
        None if holdout_bucket == _NONE else holdout_bucket,
        data[3:],
    )
