"""The constants of the paced policy. `make pacing` scores a change to any of them.

Times are in cycles and prices in units, so none depends on a site's size or signals. The policy
pays a mean of the prices that the possible futures would ask.
"""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Tuning:
    # What the sessions left will give.
    spell: float = 0.18  # cycles for which the supply of the last hour or so lasts
    trend: float = 0.9  # cycles for which the supply of the last seven hours or so lasts

    # How far that forecast can be trusted. Each gives a standard deviation, relative to what is
    # expected.
    drift: float = 1.3  # the drift that the sample shows is multiplied by this
    least_drift: float = 0.16  # the drift that is feared even where the sample shows none

    # What to pay.
    caution: float = 1.2  # the exponent of the mean over futures; above 1, dear ones weigh more
    early_ceiling: float = 1.5  # the most units that a bad future may ask for as a window begins
    # Units added to that, for each 1 of relative variance in the supply.
    fickle_ceiling: float = 7.5
    late_ceiling: float = 22.0  # the most units that a bad future may ask for as a window ends
    lateness: float = 3.5  # the ceiling rises from early to late as the share done, to this power
    patience: float = 0.25  # the factor on those ceilings during a site's first cycle
    hope: float = 1.3  # standard deviations of luck beyond which a floor counts as lost

    clearance: float = 1.5  # a row's margin for its last sessions, in standard deviations
    steps: int = 48  # pricing runs in a window, not counting the more frequent ones at its end
    # The share of a window within which `pace: even` makes up a lag or a lead.
    catch_up: float = 0.08

    @property
    def for_high_safety(self) -> "Tuning":
        """The constants for high safety, which fear more drift and pay more early on."""
        return replace(
            self,
            drift=2 * self.drift,
            caution=self.caution + 0.25,
            least_drift=2 * self.least_drift,
            early_ceiling=3 * self.early_ceiling,
        )
