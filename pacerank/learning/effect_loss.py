"""What effects add to the losses of equation 15. It is reported, and has no effect on what is learned.

The items' learner scores the site's predictions and its own on exposure that effects have already
scaled, and ignores the factor of each event. By its losses alone, knowing the reader would seem to
be worth nothing, so these terms are added to them.
"""

import math

import numpy as np
from msgspec import Struct

from pacerank.arrays import Floats
from pacerank.learning import loss
from pacerank.learning.circumstances import Cells


class EffectLoss(Struct):
    """`as_sent` and `corrected` are added to the items' learner's two losses. They are sums over
    the recent `events`.

    `log_usual` is the logarithm of the mean factor of the last showings that had no prediction,
    times those showings' share of the events that were expected.
    """

    all_events: float = 0.0
    events: float = 0.0
    as_sent: float = 0.0
    corrected: float = 0.0
    log_usual: float = 0.0

    def note_showings(
        self, shown: Cells, unit: float, plain: Floats, before: Floats, after: Floats
    ) -> None:
        """Add the first term of equation 15, the events expected.

        `plain` are the events expected without effects. `before` and `after` are the effects'
        factors before and after this round's fit. The items' learner scales exposure by `after`. In
        truth the site's predictions had no factors, and the corrected ones had `before`, so the
        differences are added.
        """
        if not plain.any():
            return
        self.as_sent += float(shown.amounts @ (1 - after)) / unit
        self.corrected += float(plain @ (before - after))
        self.log_usual = 0.0
        if (unpredicted := shown.amounts == 0).any():
            usual = np.average(after[unpredicted], weights=shown.weights[unpredicted])
            self.log_usual = math.log(usual) * float(plain[unpredicted].sum() / plain.sum())

    def note_events(self, counts: Floats, factors: Floats) -> None:
        """Add the second term of equation 15. `factors` are from before these events were known.

        Where no prediction was sent, the average rate that stands in for it is given the mean
        factor.
        """
        events = float(counts.sum())
        self.all_events += events
        kept = loss.share_remembered(events, self.all_events)
        self.events = kept * self.events + events
        self.as_sent = kept * self.as_sent - events * self.log_usual
        self.corrected = kept * self.corrected - float(counts @ np.log(factors))

    def added_to(self, errors: Floats) -> Floats:
        """The items' learner's `errors` with these terms added.

        `errors` has three numbers: the events judged, the loss as sent and the loss as corrected.
        """
        if not self.events:
            return errors
        scale = float(errors[0]) / self.events
        return np.asarray(errors + np.array([0.0, self.as_sent, self.corrected]) * scale)
