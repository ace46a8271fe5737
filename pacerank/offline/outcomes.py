"""The events that a replay's pages really get, drawn from the file's outcomes and the plan's `seen`."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pacerank.arrays import Floats, Ints, owners
from pacerank.offline.reactions import drawn
from pacerank.offline.timeline import Timeline
from pacerank.plan.commitment import IMPRESSION, Commitment
from pacerank.plan.meters import Scope
from pacerank.sessions.matching import flags_of, matching_rows, sessions_in


class _Filled(NamedTuple):
    """Arrays with an entry for each slot that was filled.

    `rows` has the row of the slot's item in the table, and `places` the slot's index in
    `Run.shown`.
    """

    sessions: Ints
    rows: Ints
    places: Ints
    weights: Floats  # the slot's weight
    seen: Floats  # the chance that the slot is seen


class Outcomes:
    """Draws events from one random number for each slot of each page, which is fixed beforehand.

    So two runs with one seed meet the same readers, and an outcome has no effect unless its item is
    shown. In the methods, `shown` is `Run.shown`, and `first` and `last` are numbers of sessions.

    `Run.shown` has an entry for each slot of each page in turn: the index of its item among the
    session's, or a negative number if the slot is empty.
    """

    def __init__(self, timeline: Timeline, seed: int = 0) -> None:
        self._timeline = timeline
        self._table = timeline.table
        self._seed = seed
        self._matching: dict[str, Ints | None] = {}

    def events(self, signal: str, shown: Ints, first: int, last: int) -> tuple[Ints, Ints, Floats]:
        """For each slot that was filled: its session, its item's row in the table, and its event or 0."""
        sessions, rows, places, weights, _ = self._filled(shown, first, last)
        outcomes = self._table.outcomes[signal][rows]
        if (attention := self._table.attention) is not None:
            # The outcome was divided by the weight of its logged slot, which is `attention`. Undo
            # that, so that an item shown in the same slot again gets just the logged event.
            logged = np.where(attention[rows] > 0, np.minimum(attention[rows], 1.0), 1.0)
            outcomes = outcomes * logged
            weights = weights / logged
        return sessions, rows, drawn(outcomes, weights, self._luck[places])

    def estimated_share(self, shown: Ints) -> float:
        """The share of the slots' weight that went to items whose outcomes the log did not know."""
        if (attention := self._table.attention) is None:
            return 0.0
        filled = self._filled(shown, 0, len(self._timeline))
        return float(
            filled.weights[attention[filled.rows] == 0].sum() / (filled.weights.sum() or 1)
        )

    def _views(self, signal: str, shown: Ints, first: int, last: int) -> tuple[Ints, Ints, Floats]:
        """Like `events`, for impressions or for the exposure that they imply."""
        sessions, rows, places, weights, seen = self._filled(shown, first, last)
        impressions = drawn(np.ones(len(rows)), seen, self._luck[places])
        return sessions, rows, impressions if signal == IMPRESSION else impressions * weights

    def _filled(self, shown: Ints, first: int, last: int) -> _Filled:
        timeline = self._timeline
        starts = timeline.shown_starts
        places = np.arange(starts[first], starts[last])
        sessions = first + owners(starts[first : last + 1])
        is_filled = shown[places] >= 0
        places = places[is_filled]
        sessions = sessions[is_filled]
        rows = self._table.starts[timeline.order[sessions]] + shown[places]
        layouts = timeline.pages.layouts
        cells = timeline.pages.arrays.layouts[sessions], places - starts[sessions]
        return _Filled(sessions, rows, places, layouts.weights[cells], layouts.seen[cells])

    def earned(self, shown: Ints) -> dict[str, Floats]:
        """By signal, the sum of each session's events."""
        count = len(self._timeline)
        by_signal = {name: self.events(name, shown, 0, count) for name in self._table.outcomes}
        return {
            name: np.bincount(sessions, values, count).astype(float)
            for name, (sessions, _, values) in by_signal.items()
        }

    def observed(
        self, commitment: Commitment, shown: Ints, first: int, last: int
    ) -> dict[str, float] | None:
        """What these sessions add to a commitment's columns of the ledger.

        It is None if the commitment's events are not drawn here.
        """
        if commitment.signal in self._table.outcomes:
            sessions, rows, values = self.events(commitment.signal, shown, first, last)
        elif commitment.counts_seen and not self._timeline.plan.sees_all:
            sessions, rows, values = self._views(commitment.signal, shown, first, last)
        else:
            return None
        if commitment.account not in self._matching:
            self._matching[commitment.account] = matching_rows(
                commitment.where, self._table.attributes, self._table.items
            )
        if commitment.when:
            part = self._table.take(self._timeline.order[first:last])
            in_scope = flags_of(sessions_in(Scope(commitment.when), part, False), len(part))
            values = values * in_scope[sessions - first]
        matching = self._matching[commitment.account]
        counted = values
        if matching is not None:
            is_match = np.searchsorted(matching, rows, "right") > np.searchsorted(matching, rows)
            counted = values[is_match]
        sums = {
            "observed": counted.sum(),
            "observed_squares": counted @ counted,
            "observed_base": values.sum(),
        }
        return {column: float(value) for column, value in sums.items()}

    @cached_property
    def _luck(self) -> Floats:
        return np.random.default_rng(self._seed).random(int(self._timeline.shown_starts[-1]))
