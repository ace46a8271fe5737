"""The solver's form of the pages' slots and rules.

The three numbers of a mark are the item, a rule, and either the item's group under that rule or the
slot that it is pinned to.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pacerank.arrays import Flags, Floats, Ints
from pacerank.core.codes import DISTINCT, FEED_PIN, PIN
from pacerank.plan.meters import Meters
from pacerank.plan.surface import Surface
from pacerank.sessions.table import Labels, Table


class Layouts(NamedTuple):
    """All the layouts in use. A layout is one surface, starting at some first slot.

    Arrays are by layout: the weight of each slot, the slots from heaviest to lightest, the chance
    that each is seen, and the rules of variety. `keys` tell the layouts apart. The last four fields
    are the same for the whole plan, and are passed on to the core's `Page`.
    """

    keys: Ints
    weights: Floats
    heaviest_first: Ints
    seen: Floats
    rules: Ints
    rule_counts: Ints  # how many rules of variety it has
    searches: Ints  # 1 if its rules need the search for variety
    objective: Floats  # the weight of each signal in the objective
    signal_of: Ints  # by meter, the signal that it adds up
    greedy: bool  # the plan has `method: greedy`
    has_seen: bool  # some price goes by the chance that a slot is seen

    def seeing(self, pages: Sequence[Surface]) -> "Layouts":
        """The same layouts, with these surfaces' chances that each slot is seen."""
        return self._replace(seen=_seen_of(pages, self.keys, self.weights.shape[1]))


def layouts_of(table: Table, meters: Meters, surfaces: Ints, slots: int) -> tuple[Layouts, Ints]:
    """The layouts that the sessions use, each `slots` wide, and the number of each session's layout."""
    plan = meters.plan
    pages = plan.pages
    # A key is the number of slots that earlier pages of a feed took, combined with the surface.
    session_keys = table.before.astype(np.int64) * len(pages) + surfaces
    keys, layout_of = np.unique(session_keys, return_inverse=True)
    weights = np.zeros((len(keys), slots))
    # A rule of variety is three numbers: its limit, its gap, and whether it is hard.
    rules = np.zeros((len(keys), 3 * max(len(page.variety) for page in pages)), np.intc)
    used = [pages[key % len(pages)] for key in keys.tolist()]
    for row, (key, page) in enumerate(zip(keys.tolist(), used)):
        width = page.slots(slots, None)
        weights[row, :width] = page.weights(width, key // len(pages))
        rules[row, : len(page.rule_numbers)] = page.rule_numbers
    layouts = Layouts(
        keys=keys,
        weights=weights,
        heaviest_first=_heaviest_first(weights),
        seen=_seen_of(pages, keys, slots),
        rules=rules,
        rule_counts=np.array([len(page.variety) for page in used], np.intc),
        searches=np.array([page.needs_search for page in used], np.uint8),
        objective=np.array(meters.objective),
        signal_of=np.array(meters.signal_of, np.intc),
        greedy=plan.method == "greedy",
        has_seen=plan.prices_by_seen,
    )
    return layouts, layout_of.astype(np.intc)


def joined_layouts(parts: Sequence[Layouts]) -> tuple[Layouts, list[Ints]]:
    """The layouts of all parts together, and for each part where its layouts are among those."""
    keys, first = np.unique(np.concatenate([part.keys for part in parts]), return_index=True)
    places: list[Ints] = [np.searchsorted(keys, part.keys).astype(np.intc) for part in parts]
    weights = np.zeros((len(keys), max(part.weights.shape[1] for part in parts)))
    seen = np.ones(weights.shape)
    for part, new_places in zip(parts, places):
        weights[new_places, : part.weights.shape[1]] = part.weights
        seen[new_places, : part.seen.shape[1]] = part.seen
    names = ("rules", "rule_counts", "searches")
    rest: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])[first] for name in names
    }
    order = _heaviest_first(weights)
    joined = parts[0]._replace(keys=keys, weights=weights, heaviest_first=order, seen=seen, **rest)
    return joined, places


def marks_of(
    table: Table, meters: Meters, surfaces: Ints, session_of: Ints, distinct: dict[int, Flags]
) -> tuple[Ints, Ints]:
    """Where each session's marks start, and the marks.

    `distinct` has, for each meter of distinct values, the items that count toward it.
    """
    plan = meters.plan
    tags = [np.empty((3, 0), np.int64)]

    def tag(attribute: str, rule: int, is_counted: Flags, every_value: bool = False) -> None:
        """Mark each counted item with its first value of the attribute, or with every value."""
        labels = table.attributes.get(attribute) or Labels.of([], [])
        is_kept = is_counted[labels.rows] & (every_value | (np.diff(labels.rows, prepend=-1) > 0))
        rows = labels.rows[is_kept].astype(np.int64)
        codes = labels.codes[is_kept]
        first = np.sort(np.unique(rows * len(labels.vocabulary) + codes, return_index=True)[1])
        tags.append(np.array([rows[first], np.full(len(first), rule), codes[first]]))

    for surface, page in enumerate(plan.pages):
        for number, rule in enumerate(page.variety):
            tag(rule.attribute, number, surfaces[session_of] == surface, rule.every_value)
    for meter, counts in distinct.items():
        # Rules of variety are numbered from 0 up, and these meters from `DISTINCT` down.
        tag(meters.by_number[meter].of or "", DISTINCT - meter, counts)
    rows, rules, codes = marks = np.concatenate(tags, axis=1)
    sessions = session_of[rows]  # groups are numbered from 0 within each session
    order = np.lexsort((codes, rules, sessions))
    is_new = np.diff([sessions[order], rules[order], codes[order]], prepend=-1).any(axis=0)
    groups = np.cumsum(is_new) - 1
    marks[2, order] = groups - groups[np.searchsorted(sessions[order], sessions[order])]
    if table.pins is not None:
        # Pins count from slot 1 of a feed, of which earlier pages took `before` slots. A `FEED_PIN`
        # beyond the page waits for a later one, while a `PIN` takes the last free slot.
        rows = np.flatnonzero(table.pins > table.before[session_of])
        sessions = session_of[rows]
        feeds = np.zeros(len(table)) if table.first_slots is None else table.first_slots
        slots = table.pins[rows] - 1 - table.before[sessions]
        marks = np.concatenate(
            [marks, [rows, np.where(feeds[sessions], FEED_PIN, PIN), slots]], axis=1
        )
    marks = marks[:, np.argsort(marks[0], kind="stable")]
    starts = np.searchsorted(marks[0], table.starts)
    marks[0] -= table.starts[session_of[marks[0]]]
    return starts, np.ascontiguousarray(marks.T, np.intc)


def _seen_of(pages: Sequence[Surface], keys: Ints, slots: int) -> Floats:
    seen = np.ones((len(keys), slots))
    for row, key in enumerate(keys.tolist()):
        before, surface = divmod(key, len(pages))
        seen[row] = pages[surface].chances(slots, before)
    return seen


def _heaviest_first(weights: Floats) -> Ints:
    return np.argsort(-weights, axis=1, kind="stable").astype(np.intc)
