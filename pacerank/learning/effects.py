"""Effects: factors that say how an item's rate differs with the circumstances of a showing.

An effect belongs to a *subject*, which is all items, the items with one value of `by`, or one item. Its
*siblings* are the same subject's effects in other circumstances. Each is judged against its siblings alone,
so that it never takes up what the item's own value should. One `Family` is, for example,
all devices' tastes in single items.
"""

from typing import Any

import numpy as np
from msgspec import Struct, field

from pacerank.arrays import TINY, Floats, Ints
from pacerank.learning.sums import Keys

_MOST_EVENTS = 1_000.0  # the most events that an effect remembers, enough to know it within 3%
# The variances that are tried. At the largest, one event at most doubles a factor.
_SPREADS = np.array([0.0, *2.0 ** np.arange(-9, 1)])
_PLAUSIBLE = 2.0  # how far the logarithm of a spread's likelihood may be below the best
# An effect whose events vary less than this by chance says nothing of the spread.
_LEAST_TELLING = 0.01
_NEW_ITEM_EVENTS = 2.0  # after this many events, an item's own value has absorbed half of an effect
# An item counts as shown in several circumstances once 1 − Σ share² reaches this, which it does
# when a ninth of its events are expected outside its main one.
_WELL_MIXED = 0.2
_SIBLING_BITS = np.uint64(28)  # in `_order_of`, this many low bits come from the circumstance


def _no_keys() -> Keys:
    return np.zeros(0, np.uint64)


def _no_floats() -> Floats:
    return np.zeros(0)


class Family(Struct):
    """Effects of one kind. Arrays are by effect, with siblings side by side.

    `expected` are the events that an effect's showings would have had without that effect.
    `pending` are such events that have not had time to come. `spread` is the variance of the true
    factors around 1.
    """

    subjects: Keys = field(default_factory=_no_keys)
    circumstances: Keys = field(default_factory=_no_keys)
    events: Floats = field(default_factory=_no_floats)
    expected: Floats = field(default_factory=_no_floats)
    pending: Floats = field(default_factory=_no_floats)
    last_shown: Floats = field(default_factory=_no_floats)
    factors: Floats = field(default_factory=_no_floats)
    spread: float = 0.0

    def __len__(self) -> int:
        return len(self.subjects)

    @property
    def keys(self) -> Keys:
        """The keys by which workers look the factors up."""
        return self.subjects ^ self.circumstances

    def rows_of(self, subjects: Keys, circumstances: Keys) -> Ints:
        """Each effect's row, or -1."""
        if not len(self):
            return np.full(len(subjects), -1)
        order = _order_of(self.subjects, self.circumstances)
        wanted = _order_of(subjects, circumstances)
        rows = np.searchsorted(order, wanted).clip(max=len(self) - 1)
        return np.where(order[rows] == wanted, rows, -1)

    def admit(self, subjects: Keys, circumstances: Keys, now: float) -> Ints:
        """The rows of these effects, which are being shown. A new one starts at a factor of 1."""
        rows = self.rows_of(subjects, circumstances)
        if (is_new := rows < 0).any():
            self._insert(subjects[is_new], circumstances[is_new])
            rows = self.rows_of(subjects, circumstances)
        self.last_shown[rows] = now
        return rows

    def keep_at_most(self, most: int) -> None:
        """If there are more than `most` effects, drop those that were shown longest ago.

        It goes down to 7/8 of `most`, so that it seldom has work to do.
        """
        if len(self) > most:
            order = np.lexsort((self.expected + self.pending, self.last_shown))
            kept = np.sort(order[-(most * 7 // 8) :])
            for name in _ARRAYS:
                setattr(self, name, getattr(self, name)[kept])

    def note_showings(self, rows: Ints, expected: Floats) -> None:
        self.pending += np.bincount(rows, expected, len(self))

    def note_events(self, rows: Ints, events: Floats) -> None:
        """An event of an effect that was never shown is left out."""
        self.events += np.bincount(rows[rows >= 0], events[rows >= 0], len(self))

    def age(self, share_due: float, kept: float) -> None:
        """Equation E1: let a share of the pending events come due, and keep a share of both sums."""
        self.expected += share_due * self.pending
        self.pending *= 1 - share_due
        largest = np.maximum(self.events, self.expected).clip(min=_MOST_EVENTS)
        fading = kept * _MOST_EVENTS / largest
        self.events *= fading
        self.expected *= fading

    def fit(self, is_expected_to_matter: bool) -> None:
        """Choose the spread, and work out the factors.

        The spread is 0 as long as that is plausible. Otherwise a family that is expected to matter
        gets the largest spread that is plausible, and any other gets the likeliest.
        """
        if not len(self):
            return
        groups = self._groups()
        shares = self._shares(groups)
        if_alike = shares * _sum_of_siblings(self.events, groups)
        likelihoods = self._likelihoods(if_alike, shares, groups)
        is_plausible = likelihoods >= likelihoods.max() - _PLAUSIBLE
        if is_plausible[0]:
            self.spread = 0.0
        elif is_expected_to_matter:
            self.spread = float(_SPREADS[is_plausible][-1])
        else:
            self.spread = float(_SPREADS[likelihoods.argmax()])
        self.factors = self._factors(if_alike, groups) if self.spread else np.ones(len(self))
        self._calibrate()

    def heeded(self) -> Floats:
        """Equation E4: for each taste in an item, how much its events count toward the audience's level.

        The events of an item that is shown to one audience alone soon say only what that item is
        worth. And where tastes differ, any one item may be a favourite, however many events it has.
        """
        groups = self._groups()
        events = _sum_of_siblings(self.events, groups)
        mixture = 1 - _sum_of_siblings(self._shares(groups) ** 2, groups)
        novelty = _NEW_ITEM_EVENTS / (_NEW_ITEM_EVENTS + events)
        heed = np.maximum(novelty, np.minimum(1.0, mixture / _WELL_MIXED))
        return heed / (1 + self.spread * events)

    def deviations(self) -> Floats:
        """Equation E6: the standard deviation of each factor. It is √spread for one that was never
        shown.
        """
        known = self.spread * (self.expected + self.pending) * self.factors
        return np.sqrt(self.spread / (1 + known))

    def _calibrate(self) -> None:
        """Equation E5: scale the expected events to match those that came. It changes no factor.

        All items' values may be too high or too low for a while, as at the start. Without this, that
        would count against the circumstances that were commonest then.
        """
        self.expected *= (self.events.sum() + 1) / (self.expected @ self.factors + 1)

    def _shares(self, groups: Ints) -> Floats:
        return self.expected / (_sum_of_siblings(self.expected, groups) + TINY)

    def _likelihoods(self, if_alike: Floats, shares: Floats, groups: Ints) -> Floats:
        """Equation E2: the logarithm of the likelihood of each of `_SPREADS`.

        `if_alike` are the events that each effect would have had if siblings did not differ.
        """
        by_chance = if_alike * (1 - shares)
        by_spread = if_alike**2 * (1 - 2 * shares + _sum_of_siblings(shares**2, groups))
        is_informative = by_chance > _LEAST_TELLING
        variances = by_chance[is_informative] + _SPREADS[:, None] * by_spread[is_informative]
        misfits = np.log(variances) + (self.events - if_alike)[is_informative] ** 2 / variances
        return np.asarray(-0.5 * misfits @ (1 - shares[is_informative]))

    def _factors(self, if_alike: Floats, groups: Ints) -> Floats:
        """Equation E3: the mean of a gamma belief, around the rate of a typical sibling."""
        assumed = 1 / self.spread  # the prior weighs as much as this many events
        weights = 1 / (if_alike + assumed)
        typical = _sum_of_siblings(weights * self.events, groups)
        typical /= _sum_of_siblings(weights * self.expected, groups) + TINY
        factors = (self.events + assumed) / (typical * self.expected + assumed)
        return np.where(self.expected > 0, factors, 1.0)

    def _groups(self) -> Ints:
        """A group number for each effect, which is the same for siblings."""
        return np.append(0, np.cumsum(self.subjects[1:] != self.subjects[:-1]))

    def _insert(self, subjects: Keys, circumstances: Keys) -> None:
        new, first = np.unique(_order_of(subjects, circumstances), return_index=True)
        places = np.searchsorted(_order_of(self.subjects, self.circumstances), new)
        starts: dict[str, Any] = {
            "subjects": subjects[first],
            "circumstances": circumstances[first],
            "factors": 1.0,
        }
        for name in _ARRAYS:
            setattr(self, name, np.insert(getattr(self, name), places, starts.get(name, 0)))


_ARRAYS = ("subjects", "circumstances", "events", "expected", "pending", "last_shown", "factors")


def _order_of(subjects: Keys, circumstances: Keys) -> Keys:
    """One number for each effect, which sorts siblings side by side.

    Keys are hashes, so a part of the subject's and a part of the circumstance's tell effects apart.
    """
    of_subject = subjects >> _SIBLING_BITS << _SIBLING_BITS
    return np.asarray(of_subject | circumstances >> (np.uint64(64) - _SIBLING_BITS))


def _sum_of_siblings(values: Floats, groups: Ints) -> Floats:
    return np.asarray(np.bincount(groups, values)[groups], float)
