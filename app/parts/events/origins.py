"""Find an event's origin: its page, its arm of an experiment, and its side of a holdout."""

import random

from app.parts.receipts.layout import Receipt
from app.parts.receipts.trace import read_trace
from pacerank.errors import InputError, quoted
from pacerank.plan.experiment import Experiment, Place
from pacerank.plan.plan import Plan
from pacerank.plan.readers import BUCKETS
from pacerank.ranking.served import Origin

_LONGEST_PAGE_ID = 32  # bytes


def of_receipt(plan: Plan, receipt: Receipt, trace: bytes, signal: str) -> Origin:
    """The origin of an event that has a receipt.

    `trace` is the receipt's bytes that hold the number of the page's arm, the reader's `bucket` in
    that arm, the reader's `holdout_bucket` on its side of the holdout, and the id in the page log.

    `plan` is the one that ranked the page. If the store has lost that, it is the plan nearest in
    time, which may lack the arm. The event then counts toward no arm.
    """
    arm, bucket, holdout_bucket, page_id = read_trace(trace)
    place = None
    if plan.experiment and arm is not None and arm < len(plan.arms):
        place = plan.experiment.places[arm][bucket]
    return Origin(
        signal, plan.experiment, place, receipt.holdout, holdout_bucket, page_id, receipt.slot
    )


def is_shuffled(plan: Plan, trace: bytes) -> bool:
    """Whether the page of this trace was in an arm that orders its items at random."""
    arm = read_trace(trace)[0] if trace else None
    return arm is not None and arm < len(plan.arms) and plan.arms[arm].order == "random"


def place_of(
    experiment: Experiment, reader: object, arm: str | None, rng: random.Random
) -> Place | None:
    """The arm and bucket of an event that has no receipt.

    An event that names only its arm gets a random bucket, as a new reader would.

    No arm, or one that the experiment lacks, gives None. That is no error, since the event may be
    from before an edit.
    """
    if reader is not None:
        return experiment.place_of(reader, rng)
    names = [each.name for each in experiment.all_arms]
    if arm not in names:
        return None
    return experiment.places[names.index(arm)][rng.randrange(BUCKETS)]


def page_id_of(text: str | None) -> bytes:
    """The bytes of a `page_id`, which /rank gave in hexadecimal. They are empty if it is None."""
    try:
        if len(page_id := bytes.fromhex(text or "")) <= _LONGEST_PAGE_ID:
            return page_id
    except ValueError:
        pass
    raise InputError.at("page_id", f"{quoted(text)} is not one that /rank gave")
