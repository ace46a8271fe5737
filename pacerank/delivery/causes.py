"""Why a promise is in trouble, and what to do about it. Every cause's code and words are here."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, TypeAlias

from msgspec import Struct

from pacerank.delivery.cap_limits import Limit
from pacerank.delivery.progress import Progress
from pacerank.delivery.projection import TROUBLED, JobReport, Obstacle, Projection
from pacerank.delivery.steering import unsteered_note
from pacerank.errors import listed, plain, quoted
from pacerank.plan.commitment import Commitment
from pacerank.plan.daily_caps import cap_account
from pacerank.plan.plan import Plan

Code: TypeAlias = Literal[
    "no_pages",
    "no_match",
    "no_events",
    "supply",
    "rival",
    "cap",
    "daily_cap",
    "gate",
    "max_price",
    "max_cost",
    "hold",
    "paused",
    "experiment",
    "policy",
    "no_job",
    "little_margin",
    "too_early",
    "missed",
]


class Cause(Struct):
    """Why a promise is in trouble, as a stable `code` and in a sentence.

    `names` are the other commitments that the sentence speaks of.
    """

    code: Code
    text: str
    next_step: str
    names: list[str] = []


_NO_JOB = Cause(
    "no_job",
    "No pricing job is steering it.",
    "Start `pacerank price`, or read its log if it is running.",
)
_TOO_EARLY = Cause(
    "too_early",
    "There is too little traffic so far to tell how it will end.",
    "Wait for more pages, or give the plan its expected_sessions.",
)
_NO_EVENTS = Cause(
    "no_events",
    "It is counted from events, and none are arriving, though its items are on pages.",
    "Mend whatever posts to /feedback or /events, and send the missing events.",
)
_PAUSED = Cause("paused", "It is paused, so nothing steers it.", "Resume it.")
_HELD = Cause(
    "hold",
    "Its price is held by hand, and at that price it will not be kept.",
    "Release its price.",
)
_POLICY = Cause(
    "policy",
    "The policy `paper` gives it too low a price.",
    "Remove that policy from the plan's pricing.",
)


def silence_of(plan: Plan, progress: Progress, report: JobReport | None) -> Cause | None:
    """The cause for the whole site, if no pages are arriving.

    The job's report has the time at which it last found new pages, and the time by which more were
    due. The site is silent if that has passed, and the ledger has gained no session since.
    """
    step = "Check that your site sends its pages to /rank, with the right address and token."
    last = report.last_page if report else None
    if report is None or last is None:
        is_known_to_work = progress.sessions or (report and report.sample_size)
        return None if is_known_to_work else Cause("no_pages", "No page has arrived yet.", step)
    counted = report.sessions if report.period_start == progress.span.start else 0.0
    if last.next_due is None or progress.now < last.next_due or progress.sessions > counted:
        return None
    since = datetime.fromtimestamp(last.time, plan.calendar.zone)
    return Cause("no_pages", f"No page has arrived since {since:%Y-%m-%d %H:%M}.", step)


@dataclass(frozen=True)
class Circumstances:
    """The facts about the site that bear on every promise.

    `by_account` has the plan's commitments, with one for each value of `each`. `silence` is set
    while no pages are arriving.
    """

    plan: Plan
    by_account: dict[str, Commitment]
    silence: Cause | None
    has_job: bool


@dataclass(frozen=True)
class Case:
    """The facts about one promise in force.

    `foreseen` is the job's projection, if it has a fresh one. `view` is the one that the status
    shows, which is corrected by what is already certain. `limit` is set if a hard cap keeps its
    floor out of reach. `is_held` says that an operator holds its price.
    """

    commitment: Commitment
    view: Projection
    foreseen: Projection | None
    limit: Limit | None
    is_held: bool


def cause_of(case: Case, site: Circumstances) -> Cause | None:
    """Why a promise is in trouble, or None. Of several causes, the one to mend first is given."""
    commitment = case.commitment
    state = case.view.state
    is_short = not commitment.keeps(case.view.projected)
    if state in ("inactive", "met"):
        return None
    if state == "paused":
        return _PAUSED if is_short else None
    if case.limit:
        return cause_from_limit(commitment, case.limit)
    # The job's forecast assumes that pages and events keep coming. So a silence of either is a
    # cause even for a promise that the forecast shows on track.
    needs_pages = commitment.measure == "total" and (commitment.at_least or 0.0) > 0
    if site.silence and (needs_pages or state in TROUBLED):
        return site.silence
    if case.foreseen and case.foreseen.silent:
        return _NO_EVENTS
    if state not in TROUBLED:
        return None
    if case.foreseen and case.foreseen.obstacle:
        obstacle = case.foreseen.obstacle
        return cause_from(obstacle, commitment, site.plan, site.by_account, case.is_held)
    if state == "no_supply":
        return _no_match(case.view.note or "no item meets all of its conditions")
    if not site.has_job:
        return _HELD if case.is_held else _NO_JOB
    return _TOO_EARLY


def missed(commitment: Commitment, delivered: float) -> Cause:
    """The cause to show for a promise that is already missed."""
    got = _amount(commitment, delivered, digits=9)
    if commitment.at_most is not None and delivered > commitment.at_most:
        text = f"It got {got}, which passes its cap of {_amount(commitment, commitment.at_most)}."
    else:
        text = f"It ended at {got}, short of {_amount(commitment, commitment.at_least or 0.0)}."
    return Cause("missed", text, "Tell whoever sold it.")


def cause_from(
    obstacle: Obstacle,
    commitment: Commitment,
    plan: Plan,
    by_account: Mapping[str, Commitment],
    is_held: bool = False,
) -> Cause:
    """Put in words the obstacle that the job or the day-by-day forecast found for a commitment."""
    others = [by_account[account] for account in obstacle.accounts if account in by_account]
    match obstacle.kind:
        case "supply":
            return _too_little_supply(commitment, obstacle.sign, obstacle.alone)
        case "no_match":
            return _no_match("no logged page has an item that it may show")
        case "others":
            return _conflict(commitment, others)
        case "left_out" if others:
            return _left_out(commitment, others[0])
        case "price" if is_held:
            return _HELD
        case "price" if plan.pricing.policy == "paper":
            return _POLICY
        case "price" if commitment.max_price:
            text = f"It needs a higher price than its max_price of {plain(commitment.max_price)}."
            return Cause("max_price", text, "Raise its max_price, or remove that.")
        case "max_cost" if plan.max_cost is not None:
            share = plain(100 * plan.max_cost, 3)
            text = f"Keeping it would cost more than the plan's max_cost of {share}% allows."
            return Cause("max_cost", text, "Raise the plan's max_cost, or lower this promise.")
        case "unsteered" if note := unsteered_note(plan):
            step = "Give a smaller share to the arms or the holdout that prices do not move."
            return Cause("experiment", f"It would be kept, but {note}.", step)
        case "margin":
            amount = _amount(commitment, obstacle.alone, digits=3)
            text = (
                f"It has little to spare: with the pages to itself it would end at about {amount}."
            )
            return Cause("little_margin", text, "Ease its promise, or send more candidates for it.")
    return _TOO_EARLY  # also when the plan has just changed, and the job has not caught up


def _too_little_supply(commitment: Commitment, sign: int, alone: float) -> Cause:
    """The cause for a bound that the supply cannot meet.

    `sign` is 1 for a floor and -1 for a cap. `alone` is what the commitment would end at if it had
    the pages to itself.
    """
    amount = _amount(commitment, alone, digits=3)
    if sign < 0:
        return Cause(
            "supply",
            f"The pages offer too little else: it would get about {amount} even with no other promise.",
            "Raise its cap well above that, or send more candidates that it does not count.",
        )
    return Cause(
        "supply",
        f"There is too little supply: it could get about {amount} even with the pages to itself.",
        "Lower its promise well below that, or send more of its items as candidates.",
    )


def _conflict(commitment: Commitment, others: Sequence[Commitment]) -> Cause:
    """The cause for a promise that `others` get in the way of. They come worst first."""
    if others and _is_daily_cap_of(others[0], commitment):
        return _daily_cap(commitment, "holds it back")
    if others and others[0].at_most is not None and (others[0].hard or not others[0].at_least):
        return _cap(others[0], "holds its items back")
    floors = [other for other in others if other.at_least is not None]
    names = _names(floors)
    rivals = listed([*map(quoted, names)]) if names else "other promises"
    step = f"Lower or pause {'one of those' if len(names) != 1 else rivals}, or lower this promise."
    return Cause("rival", f"It competes with {rivals} for the same slots.", step, names)


def _no_match(why: str) -> Cause:
    text = f"Nothing matches it: {why}" + ("" if why.endswith("?") else ".")
    return Cause("no_match", text, "Correct its conditions, or send such items as candidates.")


def cause_from_limit(commitment: Commitment, limit: Limit) -> Cause:
    effect = f"lets it reach only {_amount(commitment, limit.most)}"
    if _is_daily_cap_of(limit.cap, commitment):
        return _daily_cap(commitment, effect)
    return _cap(limit.cap, effect)


def _left_out(commitment: Commitment, keeper: Commitment) -> Cause:
    """The cause for a promise whose items are kept off every page by the cap or gate `keeper`."""
    if _is_daily_cap_of(keeper, commitment):
        return _daily_cap(commitment, "keeps its items off every page")
    if keeper.hard:
        return _cap(keeper, "keeps its items off every page")
    name = quoted(keeper.name)
    text = f"Its items are shown only where and when {name} runs, since that is gated."
    return Cause("gate", text, f"Let {name} run, or remove its gate.", [keeper.name])


def _daily_cap(commitment: Commitment, effect: str) -> Cause:
    text = f"Its own daily cap of {plain(commitment.daily_cap or 0.0)} {effect}."
    return Cause("daily_cap", text, "Raise its daily cap, or lower its promise.")


def _cap(cap: Commitment, effect: str) -> Cause:
    (name,) = _names([cap])
    kind = "The daily cap of" if cap.cap_of else "The hard cap" if cap.hard else "The cap"
    text = f"{kind} {quoted(name)}, at {_amount(cap, cap.at_most or 0.0)}, {effect}."
    return Cause("cap", text, "Raise or remove that cap, or lower this promise.", [name])


def _is_daily_cap_of(cap: Commitment, deal: Commitment) -> bool:
    return cap.cap_of is not None and cap.account == cap_account(deal.account)


def _names(commitments: Iterable[Commitment]) -> list[str]:
    """The commitments' names, each once. A daily cap goes by the name of its deal."""
    return list(dict.fromkeys(commitment.cap_of or commitment.name for commitment in commitments))


def _amount(commitment: Commitment, value: float, digits: int = 6) -> str:
    if commitment.measure == "share":
        return f"{plain(100 * value, digits)}%"
    return plain(value, digits)
