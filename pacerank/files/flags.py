"""Tell outcomes from predictions. A column of 0 and 1 says what readers did, and one of fractions
predicts it.
"""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from pacerank.files.cells import Cells
from pacerank.files.frame import Frame
from pacerank.files.names import CLICK_FLAGS, named, plain
from pacerank.files.roles import CLICKED
from pacerank.plan.commitment import CLICK
from pacerank.plan.plan import Plan

_CONVERSIONS = ("add_to_cart", "purchase", "conversion")
_MOST_REPEATS = 0.05  # the share of rows that may have a count above 1


def flag_headers(headers: list[str], plan: Plan | None) -> dict[str, str]:
    """By signal, the column that would hold its outcomes, should it have only 0 and 1.

    Signals that the plan does not learn are left out, since their columns must be predictions.
    """
    signals = list(plan.learn) if plan else [CLICK, *_CONVERSIONS]
    # The names that the plan reads for another purpose.
    taken = [*plan.attributes, *plan.context_keys, *plan.signals] if plan else []
    found = {}
    for signal in signals:
        is_click = plain(signal) == CLICK
        if named(headers, [f"outcomes.{signal}"] + [CLICKED] * is_click):
            continue
        others = [name for name in CLICK_FLAGS if is_click and not named(taken, [name])]
        if candidates := named(headers, [signal, *others]):
            found[signal] = candidates[0]
    return found


def with_flags_as_outcomes(frame: Frame, plan: Plan | None) -> Frame:
    """The frame with each column of 0 and 1 renamed as the outcomes of its signal."""
    renamed = {
        header: f"outcomes.{signal}"
        for signal, header in flag_headers(frame.table.column_names, plan).items()
        if holds_flags(frame, header)
    }
    names = [renamed.get(header, header) for header in frame.table.column_names]
    return replace(frame, table=frame.table.rename_columns(names))


def holds_flags(frame: Frame, header: str) -> bool:
    """Whether a column says what readers did: it has whole counts, and nearly all are 0 or 1."""
    cells = Cells(frame)
    kind = cells.column(header).type
    if pa.types.is_nested(kind) or pa.types.is_temporal(kind):
        return False
    numbers, present, lists = cells.signal(header)
    unread = sum(len(fault.rows) for fault in cells.faults)
    if lists or present.sum() <= unread:
        return False
    numbers = numbers[np.isfinite(numbers)]
    are_counts = ((numbers >= 0) & (numbers == np.round(numbers))).all()
    return bool(are_counts and (numbers > 1).sum() <= _MOST_REPEATS * len(numbers))
