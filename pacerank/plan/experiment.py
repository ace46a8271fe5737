"""An experiment: the arms among which readers are split, and how each arm's pages are ranked."""

import hashlib
import random
from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, json

from pacerank.errors import InputError, quoted, read_each
from pacerank.plan.fields import Field
from pacerank.plan.keys import Key, Section
from pacerank.plan.objective import OBJECTIVE
from pacerank.plan.partly_read import UnreadError
from pacerank.plan.readers import BUCKETS, DRAWS, experiment_draws

MAIN = "main"
MOST_ARMS = 12
_LONGEST_NAME = 100
_ROUNDING = 1e-9  # by which shares such as 0.1, 0.2 and 0.7 may add up to more than 1


def _name(field: Field) -> str:
    name = field.text()
    if len(name) > _LONGEST_NAME:
        raise field.error(
            f"{len(name)} characters, over the limit of {_LONGEST_NAME}", "over_limit"
        )
    return name


_NAME = Key(str, _name)
_SHARE = Key(Annotated[float, Meta(ge=0, le=1)], lambda field: field.fraction("5% or 0.05"))


@dataclass(frozen=True)
class Arm:
    """A share of the readers, and how their pages are ranked."""

    name: Annotated[str, _NAME]
    share: Annotated[float, _SHARE]
    order: Literal["ranked", "sent", "random"] = "ranked"
    prices: bool = True
    learning: bool = True
    objective: Annotated[dict[str, float] | None, OBJECTIVE] = None

    @cached_property
    def is_steered(self) -> bool:
        """Whether prices move its pages."""
        return self.prices and self.order == "ranked"


def _check_arm(field: Field, arm: Arm) -> Iterator[InputError]:
    # The name is unread if it had a mistake of its own, which is reported already.
    with suppress(UnreadError):
        if arm.name.strip().lower() == MAIN:
            cause = f"{quoted(MAIN)} is the arm of the readers who are in no other"
            yield field["name"].error(f"{cause}; choose another name", "duplicate")
    if arm.objective and arm.order != "ranked":
        cause = f"has no effect under order: {arm.order}"
        yield field["objective"].contradiction(f"{cause}; remove one of the two")


_ARM = Section(Arm, _check_arm)


def _arms(field: Field) -> tuple[Arm, ...]:
    entries = field.items()
    if not entries:
        raise field.error("needs at least one arm", "required")
    if len(entries) > MOST_ARMS:
        raise field.error(f"{len(entries)} arms, over the limit of {MOST_ARMS}", "over_limit")
    return tuple(read_each(_ARM.read, entries))


_ARMS = Key(
    Annotated[list[_ARM.schema], Meta(min_length=1)],  # type: ignore[name-defined]
    _arms,
    lambda arms, zone: [_ARM.write(arm, zone) for arm in arms],
)


class Place(NamedTuple):
    """Where a reader is in an experiment. `number` is the arm's index in `Experiment.all_arms`."""

    arm: Arm
    number: int
    bucket: int


@dataclass(frozen=True)
class Experiment:
    """Readers are split among arms. Those in none are in `main`, which follows the plan."""

    name: Annotated[str, _NAME]
    arms: Annotated[tuple[Arm, ...], _ARMS]

    @cached_property
    def all_arms(self) -> tuple[Arm, ...]:
        """The arms, and then `main`, which has the readers that they leave."""
        rest = 1 - sum(arm.share for arm in self.arms)
        return *self.arms, Arm(MAIN, rest if rest > _ROUNDING else 0.0)

    @cached_property
    def phase(self) -> str:
        """The id under which the ledger holds its results. Any edit of the experiment changes it."""
        return hashlib.blake2b(json.encode(self, order="sorted"), digest_size=6).hexdigest()

    def place_of(self, reader: object, rng: random.Random) -> Place:
        draw = self._draw(reader, rng)
        return self.places[bisect_right(self._edges, draw)][draw % BUCKETS]

    @cached_property
    def places(self) -> list[list[Place]]:
        """Every `Place`, indexed by arm and then by bucket."""
        return [
            [Place(arm, number, bucket) for bucket in range(BUCKETS)]
            for number, arm in enumerate(self.all_arms)
        ]

    @cached_property
    def _draw(self) -> Callable[[object, random.Random], int]:
        """A function that hashes a reader to a number below `DRAWS`, to pick an arm and bucket."""
        return experiment_draws(self.name)

    @cached_property
    def _edges(self) -> list[int]:
        """For each arm, the number from `_draw` at which its share of the readers ends."""
        ends = accumulate(arm.share for arm in self.arms)
        return [DRAWS if end > 1 - _ROUNDING else int(end * DRAWS) for end in ends]


def _check_arms(field: Field, experiment: Experiment) -> Iterator[InputError]:
    names = set()
    total = 0.0
    arms = experiment.arms
    for entry, arm in zip(field["arms"].items(), arms):
        if arm.name in names:
            yield entry["name"].error(f"{quoted(arm.name)} is used twice", "duplicate")
        names.add(arm.name)
        if total <= 1 + _ROUNDING < total + arm.share:
            whole = 100 * sum(arm.share for arm in experiment.arms)
            yield entry["share"].contradiction(f"the shares add up to {whole:g}%, over 100%")
        total += arm.share


_EXPERIMENT = Section(Experiment, _check_arms)
EXPERIMENT = Key(_EXPERIMENT.schema, _EXPERIMENT.read, _EXPERIMENT.write)
