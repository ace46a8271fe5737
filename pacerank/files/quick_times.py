"""Read the commonest spellings of times a whole column at once.

Nearly every event has its own time, so parsing each distinct value would be slow.
"""

from datetime import tzinfo
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pacerank.arrays import Floats

_EPOCH = r"^1\d{9}(\d{3}){0,3}(\.\d+)?$"  # seconds to nanoseconds, from 2001 to 2033
_LOCAL = r"^20\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,6})?"
_OFFSET = r"(Z|[+-]\d\d:\d\d)$"


def quick_times(column: Any, zone: tzinfo) -> Floats | None:
    """Each cell in epoch seconds, or None if some cell needs the slower, general `parse_time`."""
    try:
        text = pc.replace_substring(column.cast(pa.string()), " UTC", "Z")
        if text.null_count:
            return None
        if _all_match(text, _EPOCH):
            seconds = np.array(text.cast(pa.float64()).to_numpy())
            # Bring nanoseconds, microseconds and milliseconds down to seconds.
            for _ in range(3):
                seconds[seconds > 1e11] /= 1000
            return seconds
        if _all_match(text, _LOCAL + _OFFSET):
            moments = text.cast(pa.timestamp("us", "UTC"))
        elif _all_match(text, _LOCAL + "$"):
            moments = pc.assume_timezone(text.cast(pa.timestamp("us")), str(zone))
        else:
            return None
    except pa.ArrowException:  # such as for 30 February, or an hour in which the clocks change
        return None
    return np.asarray(moments.cast(pa.int64()).to_numpy() / 1e6)


def _all_match(text: Any, pattern: str) -> bool:
    return bool(pc.all(pc.match_substring_regex(text, pattern)).as_py())
