"""Check the chances that were stated against how the periods ended, and correct the next ones by that.

The policy's chance allows only for the errors that the sample shows. A real site may be less steady
than that, by closing early or losing its feed, or it may be steadier. A logistic regression of the
outcomes on the chances that were stated at half-way finds out by how much. It is shared by all of
the site's promises.
"""

from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np
import scipy  # it loads each of its parts on first use, which many processes never come to
from msgspec import Struct

from pacerank.arrays import Floats
from pacerank.plan.periods import Span

_SURE = 6.0  # log-odds are clipped to this size, since a surer chance tells no more
# The standard deviations of the priors on `shift` and `slope`.
_SHIFT_SPREAD = 0.7
_SLOPE_SPREAD = 0.2
_WITNESSES = 10  # promises that end together share their luck, so they count as at most this many
# The most outcomes that are remembered of those that are noted together, and in all.
_KEPT_OF_A_PERIOD = 50
_KEPT_IN_ALL = 1_000
_STEPS = 30  # of the regression's fit
HALF_WAY = 0.5  # the share of a period's sessions after which its chance is noted


class Stated(Struct, array_like=True):
    """The chance at half-way in one period of one promise."""

    period: Span
    log_odds: float
    kept: bool = False


class TrackRecord(Struct):
    """The chances that were stated, and the correction that was fitted to how they turned out.

    `waiting` has, by account, the chances whose outcome is not yet known. The correction adds
    `shift + slope * x` to log-odds x.
    """

    waiting: dict[str, Stated] = {}
    ended: list[Stated] = []
    shift: float = 0.0
    slope: float = 0.0

    def note(
        self, stated: Iterable[tuple[str, Span, float]], last_kept: Mapping[str, bool], now: float
    ) -> None:
        """Record the account, period and chance of each promise that is past half-way.

        `last_kept` says, by account, whether the period before was kept. It is read only now, since
        that period's late events have come by now.
        """
        ended = []
        for account, period, chance in stated:
            before = self.waiting.get(account)
            if before and before.period.end == period.end:
                continue
            if before and before.period.end == period.start and account in last_kept:
                ended.append(Stated(before.period, before.log_odds, last_kept[account]))
            self.waiting[account] = Stated(
                period, float(scipy.special.logit(chance).clip(-_SURE, _SURE))
            )
        # Forget a chance whose outcome has not come within two more periods.
        self.waiting = {
            account: entry
            for account, entry in self.waiting.items()
            if now < entry.period.end + 2 * entry.period.seconds
        }
        if ended:
            stride = 1 + (len(ended) - 1) // _KEPT_OF_A_PERIOD
            self.ended = [*self.ended, *ended[::stride]][-_KEPT_IN_ALL:]
            self.shift, self.slope = _fitted(self.ended)

    def corrected(self, chances: Floats, done: Floats) -> Floats:
        """The chances after correction. The correction fades after half-way, as the outcome becomes
        known.

        `done` is the share of each promise's sessions that have come.
        """
        log_odds = scipy.special.logit(chances)
        change = self.shift + self.slope * log_odds.clip(-_SURE, _SURE)
        fading = np.minimum(1.0, (1 - done) / (1 - HALF_WAY))
        return np.asarray(scipy.special.expit(log_odds + change * fading))


def _fitted(ended: list[Stated]) -> tuple[float, float]:
    """The `shift` and `slope` that fit the record best.

    Each step assumes the greatest curvature that the likelihood can have, so it never overshoots.
    """
    together = Counter(stated.period.end for stated in ended)
    weights = np.array([min(1.0, _WITNESSES / together[stated.period.end]) for stated in ended])
    log_odds, kept = np.array([(stated.log_odds, stated.kept) for stated in ended]).T
    features = np.column_stack([np.ones(len(ended)), log_odds])
    prior = np.diag([_SHIFT_SPREAD**-2, _SLOPE_SPREAD**-2])
    fit = np.zeros(2)
    for _ in range(_STEPS):
        # At log-odds x, that curvature is tanh(x / 2) / 2x (the bound of Jaakkola and Jordan).
        log_odds_size = np.maximum(np.abs(log_odds + features @ fit), 1e-6)
        curvature = (
            features.T * (weights * np.tanh(log_odds_size / 2) / (2 * log_odds_size)) @ features
            + prior
        )
        surprise = weights * (kept - scipy.special.expit(log_odds + features @ fit))
        fit += np.linalg.solve(curvature, features.T @ surprise - prior @ fit)
    return float(fit[0]), float(fit[1])
