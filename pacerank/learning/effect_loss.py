"""What effects add to the losses of equation 15. It is reported, and has no effect on what is learned.

The items' learner judges both forecasts on exposure that is scaled by the effects, and takes no event's own
factor into account. So by its losses alone, knowing the reader would seem to be worth nothing.
"""

import math

import numpy as np
from msgspec import Struct

from pacerank.arrays import Floats
from pacerank.learning import loss
from pacerank.learning.circumstances import Cells


class EffectLoss(Struct):
    """`as_sent` and `corrected` are sums over the recent `events`, to be added to the items' learner's.

    `log_usual` is the logarithm of the mean factor of the last showings that had no prediction, times their
    share of the events that were expected.
    """

    all_events: float = 0.0
    events: float = 0.0
    as_sent: float = 0.0
    corrected: float = 0.0
    log_usual: float = 0.0

    def note_showings(
        self, shown: Cells, unit: float, plain: Floats, before: Floats, after: Floats
    ) -> None:
        """The first term of equation 15.

        `plain` are the events expected without effects, whose factors are `before` and `after` the fit.
        The exposure is scaled by those after it. Your predictions had no factors, and ours had those before.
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
        """The second term of equation 15. `factors` are from before these events were known.

        Where no prediction was sent, the stand-in for it is credited with the mean factor, `log_usual`."""
        events = float(counts.sum())
        self.all_events += events
        kept = loss.share_remembered(events, self.all_events)
        self.events = kept * self.events + events
        self.as_sent = kept * self.as_sent - events * self.log_usual
        self.corrected = kept * self.corrected - float(counts @ np.log(factors))

    def added_to(self, errors: Floats) -> Floats:
        """`errors` are the events that the items' learner judged, and its two sums of losses."""
        if not self.events:
            return errors
        scale = float(errors[0]) / self.events
        return np.asarray(errors + np.array([0.0, self.as_sent, self.corrected]) * scale)
