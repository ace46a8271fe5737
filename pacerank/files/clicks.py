"""A click log: a row for each item shown, or for several with a count."""

from typing import NamedTuple

import numpy as np

from pacerank.arrays import Floats, Ints
from pacerank.errors import InputError
from pacerank.files.cells import Cells, read_until_clean
from pacerank.files.frame import read_frame
from pacerank.files.source import Reading, sources
from pacerank.sessions.request import MOST_ITEMS

SLOT = ("slot", "position", "rank", "pos")
CLICKED = ("clicked", "clicks", "is_click", "click")
PREDICTION = ("prediction", "predicted", "predicted_click", "predicted_ctr", "pctr", "click")
IMPRESSIONS = ("impressions", "views")


class Clicks(NamedTuple):
    """`slots` count from 1. `predictions` are each item's chance of a click in the first slot."""

    slots: Ints
    clicks: Floats
    impressions: Floats
    predictions: Floats | None
    counted_from_zero: bool


def read_clicks(path: str, reading: Reading) -> Clicks:
    log = read_until_clean(read_frame(sources(path), (SLOT, CLICKED), reading), reading, _clicks)
    if not len(log.slots):
        raise InputError(f"{path}: no rows")
    return log


def _clicks(cells: Cells) -> Clicks:
    frame = cells.frame
    slot, clicked = frame.find(*SLOT) or "", frame.find(*CLICKED) or ""
    slots = cells.whole_numbers(slot, 0, -1)
    cells.fault((slots < 0) | (slots > MOST_ITEMS), lambda row: f"{slot} is empty, or too large")
    shown = frame.find(*IMPRESSIONS)
    impressions = cells.whole_numbers(shown, 0, 0).astype(float) if shown else np.ones(len(frame))
    clicks = cells.whole_numbers(clicked, 0, 0).astype(float)
    cells.fault(clicks > impressions, lambda row: f"{clicked}: more clicks than impressions")
    predictions = None
    if (predicted := frame.find(*PREDICTION)) and predicted != clicked:
        predictions, present, _ = cells.signal(predicted)
        cells.fault(~present | (predictions < 0), lambda row: f"{predicted} is empty, or negative")
    from_zero = bool((slots == 0).any())
    return Clicks(slots + from_zero, clicks, impressions, predictions, from_zero)
