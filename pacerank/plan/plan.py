"""The plan: the objective, the pages and the commitments, checked."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pacerank.errors import InputCode, InputError, Mistake, did_you_mean, plain, quoted
from pacerank.plan import plan_keys as keys
from pacerank.plan.booking import Lineage
from pacerank.plan.commitment import BUILT_IN_SIGNALS, Commitment
from pacerank.plan.commitment_keys import read_period
from pacerank.plan.daily_caps import cap_account, with_daily_caps
from pacerank.plan.document import path_text
from pacerank.plan.experiment import EXPERIMENT, Arm, Experiment
from pacerank.plan.families import family_of, written_out
from pacerank.plan.fields import Field, load_document, parse_document
from pacerank.plan.filters import Condition
from pacerank.plan.keys import ALWAYS, NO_KEY, POSITIVE, Key, Section
from pacerank.plan.learn import EXPLORATION, LEARN, MOST_LEARNED, Learn, by_of
from pacerank.plan.money import AMOUNT
from pacerank.plan.objective import OBJECTIVE
from pacerank.plan.partly_read import UnreadError
from pacerank.plan.periods import NO_END, Calendar, Span, calendar_of
from pacerank.plan.pricing import Pricing
from pacerank.plan.signal_range import Range
from pacerank.plan.surface import NO_SURFACE, Chances, Surface, check_seen
from pacerank.plan.traffic import TRAFFIC, KnownTraffic

# Keys that the reply to a PUT adds to a plan. They are ignored, so that a reply can be sent back as
# it is.
REPLY_KEYS = ("changes", "edits", "owed", "warnings", "warning_details", "version")
MOST_SIGNALS = 256


@dataclass(frozen=True)
class Plan:
    """What a site maximises and what it has promised.

    Make one with `load`, `parse` or `from_dict`, which check it.

    >>> Plan.parse("objective: dwell").objective
    {'dwell': 1.0}
    """

    objective: Annotated[dict[str, float], OBJECTIVE]
    commitments: Annotated[tuple[Commitment, ...], keys.COMMITMENTS, ALWAYS] = ()
    page: Annotated[Surface, keys.PAGE] = field(default_factory=Surface)
    surfaces: Annotated[dict[str, Surface], keys.SURFACES] = field(default_factory=dict)
    period: Annotated[str, Key(str, read_period), ALWAYS] = "day"
    timezone: Annotated[str, Key(str, lambda field: keys.read_zone(field).key), ALWAYS] = "UTC"
    expected_sessions: Annotated[float | None, POSITIVE] = None
    method: Annotated[Literal["exact", "greedy"], ALWAYS] = "exact"
    pricing: Annotated[Pricing, keys.PRICING, ALWAYS] = field(default_factory=Pricing)
    max_cost: Annotated[float | None, keys.MAX_COST] = None
    # The user writes this under the key `signals`.
    ranges: Annotated[dict[str, Range], keys.SIGNALS] = field(default_factory=dict)
    bad_items: Literal["refuse", "skip"] = "refuse"
    holdout: Annotated[float, keys.HOLDOUT] = 0.0
    receipts: bool = False
    learn: Annotated[dict[str, Learn], LEARN] = field(default_factory=dict)
    traffic: Annotated[KnownTraffic, TRAFFIC] = field(default_factory=KnownTraffic)
    currency: str | None = None
    objective_value: Annotated[Decimal | None, AMOUNT] = None  # money for one unit of the objective
    experiment: Annotated[Experiment | None, EXPERIMENT] = None
    lineage: Annotated[Lineage, NO_KEY] = field(default_factory=Lineage, compare=False, repr=False)

    @staticmethod
    def load(path: str | os.PathLike[str], encoding: str | None = None) -> "Plan":
        """Read a YAML or JSON file."""
        return _read(load_document(os.fspath(path), encoding))

    @staticmethod
    def parse(text: str | bytes) -> "Plan":
        """Read YAML or JSON text."""
        return _read(parse_document(text, "plan"))

    @staticmethod
    def from_dict(fields: Mapping[str, Any]) -> "Plan":
        """Check Python data of the same shape."""
        return _read(Field(fields, lambda path: "plan"))

    def to_dict(self) -> dict[str, Any]:
        """The plan as JSON-ready data that `from_dict` reads back."""
        return PLAN.write(self, self.calendar.zone)

    @cached_property
    def stated(self) -> tuple[Commitment, ...]:
        """The commitments as the user wrote them, without the caps that `daily_cap` adds."""
        return tuple(commitment for commitment in self.commitments if not commitment.cap_of)

    def stating(self, commitments: Iterable[Commitment]) -> "Plan":
        """A copy that has these commitments, and the daily caps that they imply."""
        return replace(self, commitments=with_daily_caps(commitments, self.calendar.zone))

    @cached_property
    def daily_capped(self) -> dict[str, str]:
        """The account of each deal that has a `daily_cap`, by the account of its cap."""
        deals = (deal for deal in self.commitments if deal.daily_cap is not None)
        return {cap_account(deal.shared_account): deal.shared_account for deal in deals}

    @cached_property
    def calendar(self) -> Calendar:
        return calendar_of(self.period, ZoneInfo(self.timezone))

    @cached_property
    def cost_unit(self) -> str:
        """The objective in words. Costs and prices are amounts of it."""
        return " + ".join(
            name if weight == 1 else f"{plain(weight, grouped=False)} × {name}"
            for name, weight in self.objective.items()
        )

    @cached_property
    def own_calendars(self) -> list[Calendar]:
        """The calendars of the commitments whose period is not the plan's."""
        calendars = dict.fromkeys(commitment.calendar for commitment in self.commitments)
        return [calendar for calendar in calendars if calendar and calendar != self.calendar]

    @cached_property
    def signals(self) -> tuple[str, ...]:
        """The signals that the plan reads from items, the objective's first."""
        names = [
            *sorted(self.objective),
            *(commitment.signal for commitment in self.commitments if not commitment.of),
            *(name for arm in self.arms for name in sorted(arm.objective or ())),
        ]
        return tuple(name for name in dict.fromkeys(names) if name not in BUILT_IN_SIGNALS)

    @property
    def arms(self) -> tuple[Arm, ...]:
        """The arms of its experiment, `main` among them. With no experiment there are none."""
        return self.experiment.all_arms if self.experiment else ()

    @property
    def splits_readers(self) -> bool:
        return bool(self.holdout or self.experiment)

    @cached_property
    def steered_share(self) -> float:
        """The share of the pages that prices move."""
        if all(arm.is_steered or not arm.share for arm in self.arms):
            return 1 - self.holdout
        return sum(arm.share for arm in self.arms if arm.is_steered) * (1 - self.holdout)

    def steering_all(self) -> "Plan":
        """A copy in which prices move every page, since it has no experiment and no holdout."""
        return replace(self, experiment=None, holdout=0.0)

    @cached_property
    def attributes(self) -> frozenset[str]:
        """The attributes of items that the plan reads."""
        filtered = (key for commitment in self.commitments for key, _ in commitment.where)
        return self.grouping_attributes.union(filtered, self.learned_by, self.learned_varying)

    @cached_property
    def grouping_attributes(self) -> frozenset[str]:
        """The attributes of which every value matters, even one that the plan does not name."""
        return frozenset(rule.attribute for page in self.pages for rule in page.variety).union(
            name
            for commitment in self.commitments
            for name in (commitment.each, commitment.of)
            if name
        )

    @cached_property
    def learned_by(self) -> list[str]:
        """The attributes under `by`, through which items share what is learned."""
        return by_of(self.learn)

    @cached_property
    def learned_varying(self) -> list[str]:
        """The attributes under `varying`, which differ from page to page for one item."""
        return sorted({name for settings in self.learn.values() for name in settings.varying})

    @cached_property
    def learned_when(self) -> list[str]:
        """The keys whose values split sessions into audiences, for each of which items are learned.

        They are those under `when`, and `surface` if the plan has surfaces.
        """
        keys = {key for settings in self.learn.values() for key in settings.when}
        return sorted(keys | {"surface"} if self.learn and self.surfaces else keys)

    @cached_property
    def learns_effects(self) -> bool:
        """Whether what is learned of an item depends on the page that it is on."""
        return bool(self.learned_varying or self.learned_when)

    @cached_property
    def explores(self) -> bool:
        """Whether items whose worth is uncertain get a bonus, so that they are tried."""
        of_objective = (
            settings for name, settings in self.learn.items() if self.objective.get(name)
        )
        return any(settings.explore and not settings.watch for settings in of_objective)

    @cached_property
    def corrected(self) -> frozenset[str]:
        """The signals whose values learning sets on a page, including the bonus for exploring."""
        names = [name for name, settings in self.learn.items() if not settings.watch]
        return frozenset(names + [EXPLORATION] * self.explores)

    @cached_property
    def needs_predictions(self) -> bool:
        """Whether some item of each page must have a signal of the objective."""
        return self.objective.keys().isdisjoint([*BUILT_IN_SIGNALS, *self.corrected])

    @cached_property
    def context_keys(self) -> frozenset[str]:
        targeted = frozenset(key for commitment in self.commitments for key, _ in commitment.when)
        return targeted.union(*(settings.when for settings in self.learn.values()))

    @cached_property
    def families(self) -> tuple[Commitment, ...]:
        """The commitments with `each`."""
        return tuple(commitment for commitment in self.commitments if commitment.each)

    def written_out(self, seen: Mapping[str, Iterable[str]]) -> "Plan":
        """A copy with a commitment for each value of `each`.

        `seen` has the values that have been met, by the name of the commitment with `each`.
        """
        return (
            replace(self, commitments=written_out(self.commitments, seen))
            if self.families
            else self
        )

    def term_of(self, commitment: Commitment, time: float) -> Span:
        """The period or the flight over which a commitment is counted at this time."""
        return commitment.term_at(time, self.calendar.period_at(time))

    def busyness_of(self, commitment: Commitment) -> float:
        """How busy `traffic` makes a commitment's flight, where 1 is usual. It is never quite 0."""
        flight = commitment.flight
        if flight is None or flight.end >= NO_END:
            return 1.0
        return max(self.traffic.usual_seconds(flight) / flight.seconds, 1e-6)

    def usual_periods_of(self, commitment: Commitment) -> float:
        """The sessions that a commitment's bound is for, counted in periods of usual traffic."""
        return commitment.periods_in(self.calendar) * self.busyness_of(commitment)

    def terms_by_account(self, time: float) -> dict[str, Span]:
        period = self.calendar.period_at(time)
        return {
            commitment.account: commitment.term_at(time, period) for commitment in self.commitments
        }

    @property
    def pages(self) -> tuple[Surface, ...]:
        """Its own page, and then its surfaces."""
        return self.page, *self.surfaces.values()

    def surface(self, name: str | None) -> Surface:
        if name is None:
            return self.page
        if name not in self.surfaces:
            hint = did_you_mean(name, self.surfaces)
            raise InputError.at(
                "surface", f"the plan has no surface {quoted(name)}{hint}", "unknown_name"
            )
        return self.surfaces[name]

    @cached_property
    def prices_by_seen(self) -> bool:
        """Whether the worth of some commitment's items depends on how often their slots are seen."""
        return any(commitment.counts_seen for commitment in self.commitments)

    @cached_property
    def sees_all(self) -> bool:
        """Whether every slot of every page is taken to be seen."""
        return all(chance == 1 for page in self.pages for chance in page.seen or ())

    @cached_property
    def counts_slots(self) -> bool:
        """Whether the ledger counts what is ranked and what is seen in each slot."""
        return self.receipts or self.prices_by_seen

    def seeing(self, chances: Chances) -> "Plan":
        """A copy whose surfaces have these learned chances that each slot is seen.

        They replace the `seen` that the user wrote. The copy is never stored.
        """
        if not chances:
            return self
        page = self.page.seeing(chances.get(NO_SURFACE))
        surfaces = {name: each.seeing(chances.get(name)) for name, each in self.surfaces.items()}
        return replace(self, page=page, surfaces=surfaces)

    def check_prices(self, prices: Mapping[str, float]) -> None:
        names = {commitment.name: commitment.each for commitment in self.commitments}
        for name, price in prices.items():
            if price and names.get(name):
                raise _bad_price(
                    name, f"{quoted(name)} has a price for each value, as in {name}[value]"
                )
            if name not in names and not family_of(name, self.families):
                cause = f"the plan has no commitment {quoted(name)}{did_you_mean(name, names)}"
                raise _bad_price(name, cause, "unknown_name")
            if not math.isfinite(price):
                raise _bad_price(name, f"the price of {quoted(name)} is not a finite number")


def _bad_price(name: str, cause: str, code: InputCode = "invalid") -> InputError:
    return InputError.of([Mistake(f"prices: {cause}", path_text(("prices", name)), code, cause)])


def _read(root: Field) -> Plan:
    if not root.given:
        raise root.error("the plan is empty; it needs at least an objective", "required")
    if isinstance(root.value, Mapping):
        without_reply_keys = {
            key: value for key, value in root.value.items() if key not in REPLY_KEYS
        }
        root = replace(root, value=without_reply_keys, zone=keys.zone_or_utc(root["timezone"]))
    plan = PLAN.read(root)
    surfaces = {name: surface.under(plan.page) for name, surface in plan.surfaces.items()}
    plan = replace(plan, surfaces=surfaces, learn=dict(sorted(plan.learn.items())))
    return plan.stating(plan.commitments)


def _check_surfaces(root: Field, plan: Plan) -> Iterator[InputError]:
    if not (plan.surfaces and plan.commitments):
        return
    for entry, commitment in zip(root["commitments"].items(), plan.commitments):
        with suppress(UnreadError):
            named = dict(commitment.when).get("surface", ())
            for name in named.excluded if isinstance(named, Condition) else named:
                if name not in plan.surfaces:
                    hint = did_you_mean(name, plan.surfaces)
                    cause = f"the plan has no surface {quoted(name)}{hint}"
                    yield entry["when"].error(cause, "unknown_name")


def _check_seen(root: Field, plan: Plan) -> Iterator[InputError]:
    with suppress(UnreadError):
        yield from check_seen(root, plan.page, plan.page)
    for name, entry in root["surfaces"].entries().items() if plan.surfaces else ():
        with suppress(UnreadError):
            yield from check_seen(entry, plan.surfaces[name], plan.page)


def _check_signals(root: Field, plan: Plan) -> Iterator[InputError]:
    if len(plan.signals) > MOST_SIGNALS:
        cause = f"{len(plan.signals)} signals, over the limit of {MOST_SIGNALS}"
        yield root.error(cause, "over_limit")


def _check_repeats(root: Field, plan: Plan) -> Iterator[InputError]:
    for name, allowed in plan.ranges.items():
        if allowed.repeats == "largest" and name in BUILT_IN_SIGNALS:
            yield root["signals"][name]["repeats"].error(
                "a built-in signal counts once for a receipt"
            )


def _check_learn(root: Field, plan: Plan) -> Iterator[InputError]:
    for name, entry in root["learn"].entries().items() if plan.learn else ():
        if name in BUILT_IN_SIGNALS:
            yield entry.error("is built in, and is known without learning")
        elif name not in plan.signals:
            hint = did_you_mean(name, plan.signals)
            cause = f"neither the objective nor any commitment uses this signal{hint}"
            yield entry.error(cause, "unknown_name")
    if len(plan.learn) > MOST_LEARNED:
        cause = f"{len(plan.learn)} signals, over the limit of {MOST_LEARNED}"
        yield root["learn"].error(cause, "over_limit")


# The keys that are written first, in this order. The digests of stored plans depend on that order.
_FIRST = (
    "objective",
    "page",
    "period",
    "timezone",
    "expected_sessions",
    "method",
    "pricing",
    "surfaces",
    "max_cost",
    "ranges",
    "bad_items",
    "holdout",
    "receipts",
    "learn",
    "traffic",
    "currency",
)
PLAN = Section(
    Plan, _check_surfaces, _check_seen, _check_signals, _check_repeats, _check_learn, first=_FIRST
)
