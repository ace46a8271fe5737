"""Count a filled page: add what its shown items yield to the meters."""

import cython

if not cython.compiled:
    from pacerank.core.page import DISTINCT, Page, counts_all
    from pacerank.core.score import yield_of


def count(page: "Page", weight: float) -> bool:
    """Add a page that stands for `weight` sessions to `totals`.

    A value beyond its signal's limit is left out, except from the meters that are `always_counted`.
    Returns whether every value was within its limit.
    """
    signals = page.signal_count
    first = page.first_total
    plausible = _are_plausible(page)
    # A page is plain if it has no per-slot list and no value beyond a limit. An item then yields
    # its signal times its exposure, so only the exposures need be written down.
    is_plain = plausible and not page.has_lists
    _note_built_ins(page, weight)
    if not is_plain:
        _note_signals(page, weight)
    page.totals[first] += _objective(page, is_plain)
    _add_entries(page, is_plain)
    # Add back the values that were left out, for the meters that are `always_counted`.
    for slot in range(0 if plausible else page.shown):
        for entry in range(page.first_entry, page.last_entry):
            item = page.order[slot]
            meter = page.entry_meters[entry]
            signal = page.signal_of[meter]
            if page.entry_items[entry] == item and page.always_counted[meter] and signal < signals:
                left_out = not _is_plausible(page, item, signal, slot)
                page.totals[first + meter] += left_out * weight * yield_of(page, item, signal, slot)
    # A group whose rule is below 0 is a value of a distinct meter, and counts once if it is shown.
    for group in range(page.groups):
        if page.group_rule[group] < 0 and page.group_count[group]:
            page.totals[first + DISTINCT - page.group_rule[group]] += weight
    return plausible


def _note_built_ins(page: "Page", weight: float) -> None:
    """Set `by_signal` to what each item yields of exposure and impressions."""
    stride = page.size + 1
    exposures = page.signal_count * stride
    impressions = exposures + stride
    for cell in range(exposures, exposures + (4 if page.has_seen else 2) * stride):
        page.by_signal[cell] = 0.0
    # The extra item past the last stands for the session.
    page.by_signal[impressions + page.size] = weight
    for slot in range(page.shown):
        item = page.order[slot]
        if item < page.rows:
            exposure = weight * page.weights[slot]
            page.by_signal[exposures + item] = exposure
            page.by_signal[impressions + item] = weight
            if page.has_seen:
                page.by_signal[exposures + 2 * stride + item] = exposure * page.seen[slot]
                page.by_signal[impressions + 2 * stride + item] = weight * page.seen[slot]


def _note_signals(page: "Page", weight: float) -> None:
    """Set `by_signal` to what each item yields of the plan's signals."""
    stride = page.size + 1
    for cell in range(page.signal_count * stride):
        page.by_signal[cell] = 0.0
    for slot in range(page.shown):
        item = page.order[slot]
        for signal in range(page.signal_count if item < page.rows else 0):
            if _is_plausible(page, item, signal, slot):
                page.by_signal[signal * stride + item] = weight * yield_of(page, item, signal, slot)


def _yield(page: "Page", item: int, signal: int, is_plain: bool) -> float:
    signals = page.signal_count
    stride = page.size + 1
    if is_plain and signal < signals:
        exposure = page.by_signal[signals * stride + item]
        return page.signals[(page.first_row + item) * signals + signal] * exposure
    return page.by_signal[signal * stride + item]


def _yield_of_all(page: "Page", signal: int, is_plain: bool) -> float:
    """What all items yield of a signal. Two sums let the processor make two additions at once."""
    even = odd = 0.0
    for pair in range(page.rows // 2):
        even += _yield(page, 2 * pair, signal, is_plain)
        odd += _yield(page, 2 * pair + 1, signal, is_plain)
    if page.rows % 2:
        even += _yield(page, page.rows - 1, signal, is_plain)
    return even + odd


def _objective(page: "Page", is_plain: bool) -> float:
    objective = 0.0
    for signal in range(page.signal_count + 2):
        if page.objective[signal] != 0:
            objective += page.objective[signal] * _yield_of_all(page, signal, is_plain)
    return objective


def _add_entries(page: "Page", is_plain: bool) -> None:
    entry = page.first_entry
    while entry < page.last_entry:
        meter = page.entry_meters[entry]
        signal = page.signal_of[meter]
        if counts_all(page, entry):
            amount = _yield_of_all(page, signal, is_plain)
            entry += page.rows
        else:
            amount = _yield(page, page.entry_items[entry], signal, is_plain)
            entry += 1
        page.totals[page.first_total + meter] += amount


def _are_plausible(page: "Page") -> bool:
    for slot in range(page.shown if len(page.limits) else 0):
        item = page.order[slot]
        for signal in range(page.signal_count if item < page.rows else 0):
            if not _is_plausible(page, item, signal, slot):
                return False
    return True


def _is_plausible(page: "Page", item: int, signal: int, slot: int) -> bool:
    """Whether an item's value of a signal is within that signal's limit."""
    if not len(page.limits):
        return True
    sent = page.signals[(page.first_row + item) * page.signal_count + signal]
    if sent:
        return abs(sent) <= page.limits[signal]
    # An item with a per-slot list has 0 in `signals`, so the list's value is judged.
    return abs(yield_of(page, item, signal, slot)) <= page.limits[signal]
