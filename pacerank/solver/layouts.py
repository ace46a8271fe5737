"""The solver's form of the pages' slots and rules: layouts, pins and groups."""

from collections.abc import Sequence

import numpy as np

from pacerank.arrays import Flags, Ints, offsets, spans
from pacerank.plan.plan import Plan
from pacerank.sessions.request import place_pins
from pacerank.sessions.table import Table
from pacerank.solver.kernel import Layouts


def layouts_of(table: Table, plan: Plan, surfaces: Ints, slots: int) -> tuple[Layouts, Ints]:
    """The layouts that the sessions use, so many slots wide, and each session's."""
    pages = (plan.page, *plan.surfaces.values())
    keys, own = np.arange(len(pages), dtype=np.int64), surfaces
    if table.before is not None:
        keys, own = np.unique(
            table.before.astype(np.int64) * len(pages) + surfaces, return_inverse=True
        )
    weights = np.zeros((len(keys), slots))
    limits, gaps = np.ones((2, len(keys), _most_rules(plan)), dtype=np.int64)
    for row, key in enumerate(keys.tolist()):
        before, page = key // len(pages), pages[key % len(pages)]
        width, rules = page.slots(slots, None), len(page.variety)
        weights[row, :width] = page.weights(width, before)
        limits[row, :rules], gaps[row, :rules] = page.limits, page.gaps
    order = np.argsort(-weights, axis=1, kind="stable")
    return Layouts(weights, order, limits, gaps, keys, plan.method == "greedy"), own.astype(
        np.int32
    )


def joined_layouts(parts: Sequence[Layouts]) -> tuple[Layouts, list[Ints]]:
    """The layouts of all parts, and for each part the new places of its own."""
    keys = np.unique(np.concatenate([part.keys for part in parts]))
    places: list[Ints] = [np.searchsorted(keys, part.keys).astype(np.int32) for part in parts]
    weights = np.zeros((len(keys), max(part.weights.shape[1] for part in parts)))
    limits, gaps = np.ones((2, len(keys), parts[0].limits.shape[1]), dtype=np.int64)
    for part, own in zip(parts, places):
        weights[own, : part.weights.shape[1]] = part.weights
        limits[own], gaps[own] = part.limits, part.gaps
    order = np.argsort(-weights, axis=1, kind="stable")
    return Layouts(weights, order, limits, gaps, keys, parts[0].greedy), places


def rules_of(
    table: Table, plan: Plan, surfaces: Ints, session_of: Ints, sizes: Ints, slots: Ints
) -> tuple[Ints, ...]:
    """The arrays of pins, groups and tags, for the sessions that have pins or variety."""
    pages = (plan.page, *plan.surfaces.values())
    ruled = np.array([bool(page.variety) for page in pages])[surfaces]
    if table.pins is not None:
        ruled[session_of[table.pins > 0]] = True
    starts = offsets(sizes * ruled)
    groups, tags = np.full(starts[-1], -1, dtype=np.int32), [np.empty((2, 0), dtype=np.int64)]
    for surface, page in enumerate(pages):
        for number, rule in enumerate(page.variety):
            if (labels := table.attributes.get(rule.attribute)) is None:
                continue
            here = surfaces[session_of[labels.rows]] == surface
            here &= rule.every_value | (np.diff(labels.rows, prepend=-1) > 0)
            width = len(labels.vocabulary)
            rows, codes = np.divmod(
                np.unique(labels.rows[here].astype(np.int64) * width + labels.codes[here]), width
            )
            sessions = session_of[rows].astype(np.int64)
            known, own = np.unique(sessions * width + codes, return_inverse=True)
            own -= np.searchsorted(known, sessions * width)  # numbered within each session
            if page.needs_search:
                tags.append(np.array([rows, own * _most_rules(plan) + number]))
            else:
                groups[starts[sessions] + rows - table.starts[sessions]] = own
    rows, tagged = (whole := np.concatenate(tags, axis=1))[:, np.argsort(whole[0], kind="stable")]
    items = (rows - table.starts[session_of[rows]]).astype(np.int32)
    pins = _pins(table, starts, ruled, session_of, slots)
    return starts, pins, groups, np.searchsorted(rows, table.starts), items, tagged.astype(np.int32)


def _most_rules(plan: Plan) -> int:
    return max(1, *(len(page.variety) for page in (plan.page, *plan.surfaces.values())))


def _pins(table: Table, starts: Ints, ruled: Flags, session_of: Ints, slots: Ints) -> Ints:
    """Each item's slot on its page, from 1, or 0."""
    pins = np.zeros(starts[-1], dtype=np.int32)
    if table.pins is None:
        return pins
    given = (
        table.pins if table.before is None else np.maximum(0, table.pins - table.before[session_of])
    )
    lengths = np.diff(table.starts) * ruled
    pins[spans(starts[:-1], lengths)] = given[spans(table.starts[:-1], lengths)]
    for session in np.unique(session_of[given > slots[session_of]]).tolist():
        own = pins[starts[session] : starts[session + 1]]
        placed = place_pins(own.tolist(), int(slots[session]))
        own[:] = 0
        own[list(placed.values())] = np.array(list(placed), dtype=np.int32) + 1
    return pins
