"""An experiment's results: each arm beside `main`, from the experiment's start.

An arm is compared with `main` within each phase. The phases are then combined, each weighted by the
precision of its comparison, which grows with the sessions of both arms.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from msgspec import Struct

from pacerank.delivery.experiment_sums import EVENTS, OBSERVED, PAGES, PREDICTED, Phase
from pacerank.delivery.experiment_verdict import Verdict, judge
from pacerank.delivery.experiment_warnings import experiment_warnings, shared_learner_warning
from pacerank.delivery.intervals import Sums, compare, precisions
from pacerank.delivery.stretches import Book, merge
from pacerank.parsing import iso_time
from pacerank.plan.commitment import ACCOUNT_LENGTH, BUILT_IN_SIGNALS, CLICK
from pacerank.plan.experiment import MAIN, Arm
from pacerank.plan.periods import DAY
from pacerank.plan.plan import Plan

_NO_BASELINE = "main has no readers, so there is nothing to compare with."


class SignalResult(Struct):
    """One signal's result in one arm. `mean` is the value of its events per session.

    `difference` is that mean less main's, and lies between `low` and `high` with 95% confidence.
    Each figure is null while there is too little data for it.
    """

    mean: float | None
    difference: float | None = None
    low: float | None = None
    high: float | None = None
    verdict: Verdict | None = None
    days_needed: int | None = None
    summary: str = ""


class Delivery(Struct):
    """What a commitment got of its `signal` in one arm. `delivered` is as the commitment counts it."""

    signal: str
    delivered: float
    per_session: float | None
    predicted: float
    observed: float | None


class ArmResult(Struct):
    """One arm's results. The `verdict` is about the experiment's `signal`.

    `sessions` counts each view of a cached page, and `pages` does not. An arm that was removed has
    a `share` of 0.
    """

    name: str
    share: float
    sessions: int
    pages: int
    verdict: Verdict | None
    days_needed: int | None
    summary: str
    signals: dict[str, SignalResult]
    commitments: dict[str, Delivery]


class ExperimentResults(Struct):
    """The results of one experiment. `end` is null while it runs.

    `signal` is the one that arms are judged by, which is the objective's if that has events.
    `experiments` names all the experiments that have results, the latest first.
    """

    name: str
    start: str
    end: str | None
    signal: str | None
    warnings: list[str]
    arms: list[ArmResult]
    experiments: list[str]


def names_of(phases: Sequence[Phase]) -> list[str]:
    return list(dict.fromkeys(phase.experiment.name for phase in reversed(phases)))


def results_of(name: str, all_phases: Sequence[Phase], plan: Plan, now: float) -> ExperimentResults:
    phases = [phase for phase in all_phases if phase.experiment.name == name]
    latest = phases[-1]
    is_running = latest.experiment == plan.experiment
    signals = _in_order_of_interest(phases)
    # The latest phase's arms come first. Each arm has its latest settings.
    arms: dict[str, Arm] = {}
    for phase in reversed(phases):
        for arm in phase.experiment.all_arms:
            arms.setdefault(arm.name, arm if phase is latest else replace(arm, share=0.0))
    warnings = list(experiment_warnings(phases))
    if is_running and plan.learn:
        warnings += shared_learner_warning(latest)
    zone = plan.calendar.zone
    last = max(latest.start, *(phase.last for phase in phases))
    return ExperimentResults(
        name,
        iso_time(min(phase.start for phase in phases), zone),
        None if is_running else iso_time(last, zone),
        signals[0] if signals else None,
        warnings,
        [_arm_result(arm, phases, signals, now if is_running else None) for arm in arms.values()],
        names_of(all_phases),
    )


def _in_order_of_interest(phases: Sequence[Phase]) -> list[str]:
    """The signals by their weight in the objective, then clicks, and built-in signals last."""
    objective = phases[-1].objective
    signals = {signal for phase in phases for signal in phase.signals}

    def place(signal: str) -> tuple[float, bool, bool, str]:
        return -abs(objective.get(signal, 0)), signal != CLICK, signal in BUILT_IN_SIGNALS, signal

    return sorted(signals, key=place)


class _ArmSums:
    """One arm's sums, by phase and bucket.

    They are 0 in a phase that did not have the arm, or in which the arm ranked pages differently.
    """

    def __init__(self, arm: Arm, phases: Sequence[Phase]) -> None:
        self._numbers = [(phase, _number_in(phase, arm)) for phase in phases]
        self.sessions = np.array([phase.sessions(number) for phase, number in self._numbers])

    def column(self, name: str) -> Sums:
        return np.array([phase.column(number, name) for phase, number in self._numbers])

    def got(self) -> Book:
        """What the commitments got in this arm over all phases, by account and column."""
        book: Book = {}
        for phase, number in self._numbers:
            merge(book, phase.got.get(number, {}))
        return book


def _number_in(phase: Phase, arm: Arm) -> int:
    """An arm's number in a phase, whatever its share there.

    It returns -1, a number with no sums, if the phase does not have the arm.
    """
    alike = [replace(each, share=arm.share) for each in phase.experiment.all_arms]
    return alike.index(arm) if arm in alike else -1


def _arm_result(
    arm: Arm, phases: Sequence[Phase], signals: list[str], now: float | None
) -> ArmResult:
    """One arm's results beside `main`. `now` is None for an experiment that has ended."""
    latest = phases[-1]
    main = latest.experiment.all_arms[-1]
    sums = _ArmSums(arm, phases)
    baseline = _ArmSums(main, phases)
    sessions = float(sums.sessions.sum())
    weights = precisions(sums.sessions, baseline.sessions)
    # The experiment's age in days, as if it had always gained precision as fast as its latest phase
    # does. With one phase, that is its real age.
    days_run = None
    if now is not None and weights[-1]:
        days_run = float((now - latest.start) / DAY * weights.sum() / weights[-1])
    can_compare = arm.name != MAIN and bool(main.share or weights.any())
    results = {}
    for signal in signals:
        amounts = sums.column(EVENTS + signal)
        result = results[signal] = SignalResult(_per_session(float(amounts.sum()), sessions))
        base_amounts = baseline.column(EVENTS + signal)
        difference = compare(amounts, sums.sessions, base_amounts, baseline.sessions)
        if difference is None:
            continue
        if arm.name == MAIN:
            result.difference = result.low = result.high = 0.0
            continue
        result.difference, result.low, result.high = difference
        shared = weights > 0
        base = float(base_amounts[shared].sum() / baseline.sessions[shared].sum())
        is_wanted = latest.objective.get(signal, 0.0) >= 0
        judgement = judge(signal, difference, base, is_wanted, days_run)
        result.verdict, result.days_needed, result.summary = judgement
    headline = results[signals[0]] if signals else SignalResult(None)
    return ArmResult(
        arm.name,
        round(arm.share, 12),
        round(sessions),
        round(sums.column(PAGES).sum()),
        headline.verdict or ("too_early" if can_compare else None),
        headline.days_needed,
        headline.summary or _why_no_verdict(arm, main, can_compare, bool(signals)),
        results,
        _deliveries(sums.got(), phases, sessions),
    )


def _why_no_verdict(arm: Arm, main: Arm, can_compare: bool, has_events: bool) -> str:
    if arm.name == MAIN:
        return "The other arms are compared with this one." if main.share else "It has no readers."
    if not can_compare:
        return f"No verdict: {_NO_BASELINE}"
    if has_events:
        return "Too early: it and main have not both had readers."
    return "Too early: no event has told its arm."


def _deliveries(got: Book, phases: Sequence[Phase], sessions: float) -> dict[str, Delivery]:
    """What each commitment got in one arm, by name.

    An edit can move a commitment to a new account, so accounts of one name are added up. A phase's
    `labels` give the name, the signal and the way of counting that each account had.
    """
    labels = {account: label for phase in phases for account, label in phase.labels.items()}
    latest = {label.name: label for label in labels.values()}
    deliveries: dict[str, Delivery] = {}
    for account in sorted({key.rpartition(":")[0] for key in got}):
        label = labels.get(account[:ACCOUNT_LENGTH])
        if label is None:
            continue
        name = label.name + account[ACCOUNT_LENGTH:]  # under `each`, the value in brackets
        if label.signal != latest[label.name].signal:
            name += f" ({label.signal})"
        delivery = deliveries.setdefault(name, Delivery(label.signal, 0.0, None, 0.0, None))
        predicted = got.get(account + PREDICTED, 0.0)
        observed = got.get(account + OBSERVED, 0.0)
        delivery.predicted += predicted
        if label.is_observed:
            delivery.observed = (delivery.observed or 0.0) + observed
        delivery.delivered += observed if label.is_observed else predicted
        delivery.per_session = _per_session(delivery.delivered, sessions)
    return dict(sorted(deliveries.items()))


def _per_session(amount: float, sessions: float) -> float | None:
    return amount / sessions if sessions and math.isfinite(amount) else None
