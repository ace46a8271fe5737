"""What a starter plan should maximise, and what it should learn from, judged by a log."""

import re

import numpy as np

from pacerank.arrays import Flags, Ints, owners
from pacerank.errors import InputError, did_you_mean, quoted
from pacerank.files.names import NOT_SHOWN, is_bookkeeping, is_no_trait, is_standard, words
from pacerank.files.sessions import how_to_add
from pacerank.plan.commitment import BUILT_IN_SIGNALS
from pacerank.plan.learn import Learn
from pacerank.sessions.table import Labels, Table

# Parts of the names of signals that measure a reader's interest, and of those that are clicks.
_OF_READERS = ("dwell", "engagement", "watch")
_OF_CLICKS = ("click", "ctr")
_LIKELY_OBJECTIVES = (*_OF_READERS, "revenue", "score", "value", *_OF_CLICKS)
# An integer column whose name ends in one of these is a label, and not an amount.
_CODES = ("id", "code", "category", "section", "type")
_MOST_NAMES = 4  # the most names that are suggested for each of `by`, `varying` and `when`
_FEW_VALUES = 50  # the most values of a varying or numeric attribute, or of a key of the context
# A key of the context with fewer pages for each value is too fine to learn from.
_PAGES_FOR_A_VALUE = 5
# A change of an attribute is taken for an edit if it happens to at most this share of the items,
# and at most this many times to each of those on average.
_EDITED_SHARE = 0.2
_MOST_EDITS = 2
# The start of a date or of a time of day, or a whole Unix time.
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{4}|\d\d?:\d\d|1\d{9}(\d{3})*$")


def objective_of(table: Table, given: str | None) -> str:
    """The signal to maximise: the `given` one if there is one, and else the log's likeliest."""
    signals = sorted(
        table.signals - {*BUILT_IN_SIGNALS}, key=lambda signal: (signal in table.attributes, signal)
    )
    outcomes = sorted(table.outcomes.keys() - {*BUILT_IN_SIGNALS})
    if given is not None and (signals or outcomes):
        if given not in signals + outcomes:
            hint = did_you_mean(given, signals + outcomes)
            raise InputError(f"--objective: no signal {quoted(given)}{hint}")
        return given
    signals = [
        signal for signal in signals if _is_amount(signal, is_whole=signal in table.attributes)
    ]
    outcomes = [name for name in outcomes if table.outcomes[name].any()]
    if outcomes:
        return _beside_outcomes(table, signals, outcomes)
    if not signals:
        raise InputError(
            "no signals in these sessions: they have no predictions, and no labels that say what was "
            f"clicked. {how_to_add('click')}. If each row is a click, pacerank cannot tell what was shown"
        )
    return likeliest(signals, _LIKELY_OBJECTIVES) or signals[0]


def _is_amount(name: str, is_whole: bool) -> bool:
    is_code = is_whole and (is_bookkeeping(name) or words(name)[-1] in _CODES)
    return not (is_code or is_standard(name))


def _beside_outcomes(table: Table, signals: list[str], outcomes: list[str]) -> str:
    """The objective for a log with outcomes: a prediction of what readers do, or else an outcome.

    Other signals, such as a price or a count, are never chosen over an outcome.
    """
    predictions = [
        signal
        for signal in signals
        if signal not in table.attributes and "propensity" not in words(signal)
    ]
    predicted = likeliest(predictions, (*_OF_READERS, *_OF_CLICKS))
    predicted = predicted or next((name for name in outcomes if name in signals), None)
    if predicted:
        return predicted
    commonest = max(outcomes, key=lambda name: table.has_event(name).sum())
    outcome = likeliest(outcomes, _LIKELY_OBJECTIVES) or commonest
    if (table.outcomes[outcome] == 1).all():
        raise InputError(f"every item of these sessions has a {outcome}, {NOT_SHOWN}")
    return outcome


def likeliest(signals: list[str], parts: tuple[str, ...]) -> str | None:
    """The shortest signal whose name contains the earliest of these parts that any contains.

    It is None if no name contains any.
    """
    return next(
        (signal for part in parts for signal in sorted(signals, key=len) if part in signal.lower()),
        None,
    )


def suggested_learning(table: Table, signal: str) -> Learn:
    """Settings for learning a signal, chosen from the attributes and the context in a log."""
    items = _item_codes(table)
    count = int(items.max(initial=-1)) + 1
    times = np.zeros(len(table)) if table.times is None else table.times
    history = np.lexsort((times[owners(table.starts)], items))  # each item's rows, in order of time
    has_event = table.has_event(signal)
    # Each of `shared`, `varying` and `audiences` has the number of values by name. They become
    # `by`, `varying` and `when`.
    shared = {}
    varying = {}
    for name, labels in _traits(table.attributes).items():
        codes = labels.first(table.items)
        size = len(np.unique(labels.codes))
        if not _varies(codes[history], items[history], size):
            # A numeric attribute with many values is a count, such as of words, and not a group.
            most = min(count / 2, _FEW_VALUES if name in table.signals else count)
            if 1 < size <= most and (count < table.items or name not in table.context):
                shared[name] = size
        elif size <= _FEW_VALUES and not (name in table.context or _gives_away(codes, has_event)):
            varying[name] = size
    audiences = {}
    for name, labels in _traits(table.context).items():
        size = len(np.unique(labels.codes))
        is_few = 1 < size <= min(_FEW_VALUES, len(table) / _PAGES_FOR_A_VALUE)
        if (
            is_few
            and name != "surface"
            and name not in shared
            and not _names_readers(labels, table)
        ):
            audiences[name] = size
    return Learn(
        by=tuple(_fewest(shared)),
        varying=tuple(sorted(_fewest(varying))),
        when=tuple(sorted(_fewest(audiences))),
    )


def _item_codes(table: Table) -> Ints:
    codes: dict[str, int] = {}
    return np.array([codes.setdefault(str(name), len(codes)) for name in table.ids.tolist()], int)


def _traits(columns: dict[str, Labels]) -> dict[str, Labels]:
    """The columns that describe an item or a reader: no ids, times, positions or propensities."""
    return {
        name: labels
        for name, labels in sorted(columns.items())
        if not (is_no_trait(name) or all(map(_DATE.match, labels.vocabulary)))
    }


def _varies(codes: Ints, items: Ints, size: int) -> bool:
    """Whether the value changes from page to page for one item, by more than a few edits explain."""
    if size > 1:  # with one value it is a flag, and its absence counts as a second value
        items = items[codes >= 0]
        codes = codes[codes >= 0]
    is_again = items[1:] == items[:-1]
    changes = items[1:][is_again & (codes[1:] != codes[:-1])]
    changed = len(np.unique(changes))
    shown_again = len(np.unique(items[1:][is_again]))
    return changed > _EDITED_SHARE * shown_again or len(changes) > _MOST_EDITS * changed


def _gives_away(codes: Ints, has_event: Flags) -> bool:
    """Whether an attribute was recorded after the event, such as how far the reader scrolled.

    No request could send it, so it is of no use to learn from.
    """
    without = np.unique(codes[~has_event])
    has_other_value = ~np.isin(codes[has_event], without)
    return len(without) == 1 and 2 * int(has_other_value.sum()) > len(has_other_value)


def _names_readers(labels: Labels, table: Table) -> bool:
    """Whether a column has one value for each reader, and so is a reader's id under another name."""
    readers = 0 if table.readers is None else len({*table.readers.tolist()} - {None})
    return len(np.unique(labels.codes)) == readers > _PAGES_FOR_A_VALUE


def _fewest(sizes: dict[str, int]) -> list[str]:
    """The names that have the fewest values, up to `_MOST_NAMES` of them."""
    return sorted(sizes, key=sizes.__getitem__)[:_MOST_NAMES]
