"""Which rows an export is to have."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


@dataclass(frozen=True)
class Selection:
    """The pages from the time `start` up to `end`.

    If `pages`, `items` or `commitments` is not empty, a row must also match one of its values.
    """

    start: float = -math.inf
    end: float = math.inf
    pages: Sequence[str] = ()
    items: Sequence[str] = ()
    commitments: Sequence[str] = ()

    def may_hold(self, page_id: str) -> bool:
        """Whether a page may be selected, judging by its id alone.

        An event knows nothing else of its page. The id begins with the second at which the page was
        ranked, as 8 hexadecimal digits.
        """
        if self.pages and page_id not in self.pages:
            return False
        try:
            second = int(page_id[:8], 16)
        except ValueError:
            return True
        return self.start - 1 < second < self.end

    @property
    def has_every_page(self) -> bool:
        return not self.pages and self.start == -math.inf and self.end == math.inf

    def rows_of(self, table: Any) -> Any:
        """The rows of an Arrow table that match the times, the items and the commitments."""
        times = table["time"].cast(pa.int64()).to_numpy() / 1e6
        is_kept = (times >= self.start) & (times < self.end)
        if self.items:
            is_kept &= pc.is_in(table["id"], pa.array(self.items)).to_numpy()
        if self.commitments:
            lists = table["commitments"].combine_chunks()
            is_named = pc.is_in(lists.flatten(), pa.array(self.commitments))
            rows = pc.list_parent_indices(lists).filter(is_named).to_numpy()
            is_kept &= np.bincount(rows, minlength=len(table)) > 0
        return table if is_kept.all() else table.filter(is_kept)
