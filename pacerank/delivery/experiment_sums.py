"""What the ledger keeps of experiments, and under which keys.

Every key is `EXPERIMENTS`, the phase's id, and then one of the forms below. Text that a user chose
always comes last, so it may contain any character. The ledger holds only numbers, so the first two
forms, the *headings*, put their content in the key itself.

    arms:<JSON>                       the experiment, and when a plan that had it came into force
    label:<account>:<JSON>            a commitment's name, signal and way of counting
    odd:<oddity>                      the number of pages or events that a warning is about
    readers:<arm>:<bucket>:<column>   `PAGES`, `CACHED`, `VIEWS`, or `EVENTS` and a signal
    got:<arm>:<ledger's key>          the arm's part of a commitment's `amount` or `observed`
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

import msgspec
import numpy as np

from pacerank.delivery.intervals import Sums
from pacerank.delivery.stretches import EXPERIMENTS, Book, Stretch, add
from pacerank.plan.commitment import Commitment
from pacerank.plan.experiment import Arm, Experiment
from pacerank.plan.plan import Plan
from pacerank.plan.readers import BUCKETS

PAGES = "pages"
CACHED = "cached"  # the pages that were ranked to be cached, which `PAGES` counts too
VIEWS = "views"  # the views of cached pages
EVENTS = "events:"
PREDICTED = ":amount"
OBSERVED = ":observed"

# What a warning is about: a request with no reader, an event whose arm is unknown, an event with an
# arm but no reader, or an event that was left out because there are too many signals.
Oddity: TypeAlias = Literal["no_reader", "no_arm", "arm_alone", "too_many_signals"]


class Label(NamedTuple):
    """What an experiment's results need to know of a commitment, even after it is removed."""

    name: str
    signal: str
    is_observed: bool

    @staticmethod
    def of(commitment: Commitment) -> "Label":
        return Label(commitment.name, commitment.signal, commitment.count == "observed")


class _Heading(NamedTuple):
    name: str
    arms: tuple[Arm, ...]
    objective: dict[str, float]
    since: float


def reader_key(phase: str, arm: int, bucket: int, column: str) -> str:
    return f"{EXPERIMENTS}{phase}:readers:{arm}:{bucket}:{column}"


def got_key(phase: str, arm: int, key: str) -> str:
    return f"{EXPERIMENTS}{phase}:got:{arm}:{key}"


def oddity_key(phase: str, oddity: Oddity) -> str:
    return f"{EXPERIMENTS}{phase}:odd:{oddity}"


def headings_of(plan: Plan) -> Book:
    """Keys that describe a plan's experiment, so that its sums can be read when the plan is gone."""
    experiment = plan.experiment
    if experiment is None:
        return {}
    start = f"{EXPERIMENTS}{experiment.phase}"
    heading = _Heading(experiment.name, experiment.arms, plan.objective, plan.lineage.time)
    keys = [f"{start}:arms:{_json(heading)}"]
    keys += [f"{start}:label:{each.account}:{_json(Label.of(each))}" for each in plan.commitments]
    return dict.fromkeys(keys, 1.0)


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()


@dataclass
class Phase:
    """One phase of an experiment, with its sums.

    `since` has the time at which each plan with this phase took effect. `first` and `last` are the
    times of its first and last pages.
    """

    experiment: Experiment
    objective: dict[str, float] = field(default_factory=dict)
    since: list[float] = field(default_factory=list)
    first: float = np.inf
    last: float = -np.inf
    labels: dict[str, Label] = field(default_factory=dict)
    oddities: Counter[str] = field(default_factory=Counter)
    columns: dict[tuple[int, str], Sums] = field(default_factory=dict)  # by arm and column
    got: dict[int, Book] = field(default_factory=lambda: defaultdict(dict))  # by arm

    @property
    def start(self) -> float:
        """When the phase's first page came, but not before its first plan.

        `first` is the start of a stretch, so it moves earlier when old stretches are merged.
        """
        began = min(self.since)
        return max(began, self.first) if self.first < np.inf else began

    @property
    def signals(self) -> set[str]:
        return {name.removeprefix(EVENTS) for _, name in self.columns if name.startswith(EVENTS)}

    def column(self, arm: int, name: str) -> Sums:
        """One of an arm's sums, for each bucket."""
        return self.columns.get((arm, name), np.zeros(BUCKETS))

    def sessions(self, arm: int) -> Sums:
        """An arm's sessions in each bucket. Each view of a cached page counts as one."""
        return self.column(arm, PAGES) - self.column(arm, CACHED) + self.column(arm, VIEWS)

    def enter(self, kind: str, rest: str, value: float) -> None:
        """Take in one sum of the ledger. `kind` and `rest` are its key's parts after the phase's
        id.
        """
        if kind == "readers":
            arm, bucket, name = rest.split(":", 2)
            self.columns.setdefault((int(arm), name), np.zeros(BUCKETS))[int(bucket)] += value
        elif kind == "got":
            arm, key = rest.split(":", 1)
            self.got[int(arm)][key] = value
        elif kind == "label":
            account, text = rest.split(":", 1)
            self.labels[account] = msgspec.json.decode(text, type=Label)
        elif kind == "odd":
            self.oddities[rest] += round(value)


def phases_in(stretches: Iterable[Stretch], plan: Plan) -> list[Phase]:
    """The phases of all experiments, oldest first. The phase of `plan` is always among them."""
    book: Book = {}
    times: dict[str, list[float]] = defaultdict(list)
    for stretch in sorted(stretches, key=lambda stretch: stretch.first):
        with_pages = set()
        for key, value in stretch.sums.items():
            if key.startswith(EXPERIMENTS):
                add(book, key, value)
                if key.endswith(PAGES):
                    with_pages.add(_parts(key)[0])
        for phase_id in with_pages:
            times[phase_id] += (stretch.first, stretch.last)
    for key in headings_of(plan):  # last, so that a commitment goes by its present name
        book.pop(key, None)
        book[key] = 1.0
    entries = [(*_parts(key), value) for key, value in book.items()]
    phases: dict[str, Phase] = {}
    for phase_id, kind, rest, _ in entries:
        if kind == "arms":
            heading = msgspec.json.decode(rest, type=_Heading)
            phase = phases.pop(phase_id, None) or Phase(Experiment(heading.name, heading.arms))
            phase.objective = heading.objective
            phase.since.append(heading.since)
            phases[phase_id] = phase
    for phase_id, kind, rest, value in entries:
        if phase_id in phases:
            phases[phase_id].enter(kind, rest, value)
    for phase_id in phases.keys() & times.keys():
        phases[phase_id].first = min(times[phase_id])
        phases[phase_id].last = max(times[phase_id])
    return sorted(phases.values(), key=lambda phase: max(phase.since))


def _parts(key: str) -> tuple[str, str, str]:
    phase, kind, rest = key.removeprefix(EXPERIMENTS).split(":", 2)
    return phase, kind, rest
