"""The constants of the paced policy. `make pacing` scores a change to any of them.

A *cycle* is the day, or the period if that is under an hour. A *unit* is a price that lifts a
typical item by the spread of the objective on a page. So none depends on a site's size or signals.
"""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Tuning:
    # What the sessions left will give.
    spell: float = 0.18  # cycles for which the supply of the last hour or so lasts
    trend: float = 0.9  # cycles for which the supply of the last half day lasts

    # How far that can be trusted. Each is a standard deviation, relative to what is expected.
    drift: float = 1.3  # times the drift that the sample shows
    least_drift: float = 0.16  # what is feared even where it shows none

    # What to pay.
    caution: float = 1.2  # the exponent of the mean over futures; above 1, dear ones weigh more
    early_ceiling: float = 1.5  # units that a bad future can ask for as a window begins
    fickle_ceiling: float = 7.5  # more units, times the relative variance of its supply
    late_ceiling: float = 22.0  # and as it ends
    lateness: float = 3.5  # the power of the share of sessions come, which moves between the two
    patience: float = 0.25  # the part of those that holds on a site's first cycle
    hope: float = 1.3  # standard deviations of luck beyond which a floor counts as lost

    clearance: float = 1.5  # standard deviations of its last sessions that a row keeps as a margin
    steps: int = 48  # decisions in a window, before the finer ones at its end
    catch_up: float = 0.08  # the share of a window in which `pace: even` gets back on its line

    @property
    def for_high_safety(self) -> "Tuning":
        return replace(
            self,
            drift=2 * self.drift,
            caution=self.caution + 0.25,
            least_drift=2 * self.least_drift,
            early_ceiling=3 * self.early_ceiling,
        )
