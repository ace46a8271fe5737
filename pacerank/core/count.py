"""Count a filled page: add what its shown items yield to the meters."""

import cython

if not cython.compiled:
    from pacerank.core.page import DISTINCT, Page
    from pacerank.core.score import yield_of


def count(page: "Page", weight: float) -> bool:
    """Add a page that stands for `weight` sessions to `totals`.

    A value beyond its signal's limit is left out, but for the meters that are `always_counted`.
    Returns whether there was none.
    """
    signals, stride, first = page.signal_count, page.size + 1, page.first_total
    for cell in range((signals + (4 if page.has_seen else 2)) * stride):
        page.by_signal[cell] = 0.0
    page.by_signal[(signals + 2) * stride - 1] = weight  # the session's own impression
    objective, plausible = 0.0, True
    is_plain = not (page.has_lists or len(page.limits))
    for slot in range(page.shown):
        item, scale = page.order[slot], weight * page.weights[slot]
        if item >= page.rows:
            continue
        row, earned = (page.first_row + item) * signals, 0.0
        for signal in range(signals):
            amount = page.signals[row + signal] * scale
            if not is_plain:
                counts = _is_plausible(page, item, signal, slot)
                amount = weight * yield_of(page, item, signal, slot) if counts else 0.0
                plausible &= counts
            page.by_signal[signal * stride + item] = amount
            earned += page.objective[signal] * amount
        page.by_signal[signals * stride + item] = scale
        page.by_signal[(signals + 1) * stride + item] = weight
        if page.has_seen:
            page.by_signal[(signals + 2) * stride + item] = scale * page.seen[slot]
            page.by_signal[(signals + 3) * stride + item] = weight * page.seen[slot]
        objective += earned + page.objective[signals] * scale + page.objective[signals + 1] * weight
    meter, total, row = 0, objective, 0
    for entry in range(page.first_entry, page.last_entry):
        if page.entry_meters[entry] != meter:  # in a run of one meter, the sum stays in a register
            page.totals[first + meter] += total
            meter, total = page.entry_meters[entry], 0.0
            row = page.signal_of[meter] * stride
        total += page.by_signal[row + page.entry_items[entry]]
    page.totals[first + meter] += total
    for slot in range(0 if plausible else page.shown):
        for entry in range(page.first_entry, page.last_entry):
            item, meter = page.order[slot], page.entry_meters[entry]
            signal = page.signal_of[meter]
            if page.entry_items[entry] == item and page.always_counted[meter] and signal < signals:
                left_out = not _is_plausible(page, item, signal, slot)
                page.totals[first + meter] += left_out * weight * yield_of(page, item, signal, slot)
    for group in range(page.groups):
        if page.group_rule[group] < 0 and page.group_count[group]:
            page.totals[first + DISTINCT - page.group_rule[group]] += weight
    return plausible


def _is_plausible(page: "Page", item: int, signal: int, slot: int) -> bool:
    if not len(page.limits):
        return True
    sent = page.signals[(page.first_row + item) * page.signal_count + signal]
    return (
        max(abs(sent), 0.0 if sent else abs(yield_of(page, item, signal, slot)))
        <= page.limits[signal]
    )
