"""What a pricing policy is given, what it remembers, and what it decides."""

from dataclasses import dataclass, field
from typing import Protocol

from msgspec import Struct
from msgspec import field as struct_field

from pacerank.delivery.progress import Progress, expected_of
from pacerank.delivery.projection import Projection
from pacerank.pacing.observed_ratio import Calibration
from pacerank.pacing.seen import SlotsSeen
from pacerank.pacing.session_forecast import SessionForecaster, TrafficHistory
from pacerank.pacing.track_record import TrackRecord
from pacerank.plan.plan import Plan
from pacerank.solver.pages import Traffic


class Spending(Struct):
    """The objective that a period has given up against `max_cost`. One more session costs `rate`."""

    period: float = 0.0  # the time at which the period began
    sessions: float = 0.0
    spent: float = 0.0
    rate: float = 0.0


class Memory(Struct):
    """What a policy carries from run to run. The job stores it, so a restart forgets nothing.

    `time` and `sessions` are the time of the last run and the ledger's running count of sessions
    then. `calibrations` compare events with predictions, by account.
    """

    time: float | None = None
    sessions: float = 0.0
    runs: int = 0
    history: TrafficHistory = struct_field(default_factory=TrafficHistory)  # sessions by bin
    calibrations: dict[str, Calibration] = {}
    prices: dict[str, float] = {}  # by account
    solved_period: float | None = None  # the start of the period that `paper` last solved for
    spending: Spending = struct_field(default_factory=Spending)
    record: TrackRecord = struct_field(default_factory=TrackRecord)  # how stated chances turned out
    seen: SlotsSeen = struct_field(default_factory=SlotsSeen)  # the chance that each slot is seen

    def ratios(self) -> dict[str, float]:
        """By account, the events that have come for each one predicted."""
        return {
            key: calibration.estimate(calibration.entry).ratio
            for key, calibration in self.calibrations.items()
            if calibration.entry
        }


@dataclass
class Decision:
    """Prices by name, and when to decide again: after so many seconds or sessions.

    `gap` is the solver's gap to the optimum, for a policy that reports one.
    """

    prices: dict[str, float]
    wait_seconds: float
    wait_sessions: float
    projections: dict[str, Projection] = field(default_factory=dict)
    gap: float = 0.0
    warnings: list[str] = field(default_factory=list)


class Policy(Protocol):
    def decide(self, now: float, progress: Progress, sample: Traffic | None) -> Decision:
        """Set prices from the ledger and the sample, which hold nothing later than `now`."""


def learn(
    plan: Plan, memory: Memory, forecaster: SessionForecaster, now: float, progress: Progress
) -> None:
    """Update the traffic history and the calibrations with what the ledger has gained since the
    last run.
    """
    sessions = progress.running.get("sessions", 0.0)
    if memory.time is None:
        if progress.first_session is None:
            return
        since = min(progress.first_session, now)
        new_sessions = progress.sessions
    else:
        since = memory.time
        new_sessions = sessions - memory.sessions
    if new_sessions < 0 or now < since:  # the store lost data, or the clock was set back
        new_sessions = 0.0
        since = now
    forecaster.observe(since, now, new_sessions)
    memory.time = now
    memory.sessions = sessions
    periods = (now - since) / plan.calendar.seconds
    known = memory.calibrations
    memory.calibrations = {}
    for commitment in plan.commitments:
        if commitment.count != "observed":
            continue
        count = expected_of(commitment, progress.running)
        sums = {commitment.account: (count.amount, count.observed)}
        if commitment.measure == "share":
            sums[f"{commitment.account}:base"] = (count.base, count.observed_base)
        for key, (predicted, observed) in sums.items():
            is_corrected = commitment.signal in plan.corrected
            calibration = known.get(key, Calibration()).of_predictions(is_corrected)
            memory.calibrations[key] = calibration
            squares = count.observed_squares * observed / (count.observed or 1.0)
            calibration.observe(periods, predicted, observed, squares)
