"""Builds the status, which says whether each promise will be kept, from the ledger and the job's report."""

from collections.abc import Collection, Iterator

from msgspec import Struct, structs

from pacerank.delivery.cap_limits import CapLimits, Limit
from pacerank.delivery.causes import Case, Cause, Circumstances, cause_of, missed, silence_of
from pacerank.delivery.cost_units import unit_start
from pacerank.delivery.holdout import Holdout, holdout_of
from pacerank.delivery.owing import EXCUSES, Outcome, outcome_of
from pacerank.delivery.progress import Progress
from pacerank.delivery.projection import TROUBLED, JobReport, Projection, State
from pacerank.delivery.slots import Slot, slots_of
from pacerank.delivery.worst_first import room, worst_first
from pacerank.errors import quoted
from pacerank.learning.report import Learned
from pacerank.parsing import iso_time
from pacerank.plan.commitment import Commitment
from pacerank.plan.daily_caps import daily_cap_of
from pacerank.plan.enforcement import is_predicted_hard
from pacerank.plan.families import LONGEST_VALUE, MOST_VALUES, REST
from pacerank.plan.plan import Plan

_GRACE = 60.0  # seconds that the job may be late before its report is set aside

_FOUR_IN_FIVE = 1.28  # standard deviations on either side of a mean that hold 80% of outcomes
_OPEN = ("on_track", *TROUBLED)  # the states of a promise that is running and not yet met
_OUTCOMES: dict[bool | None, Outcome] = {True: "kept", False: "missed"}


class Window(Struct):
    start: str
    end: str


class StandingMoney(Struct):
    """A commitment's estimated `cost` at `objective_value`, and the `fee` that it has earned so far."""

    cost: str
    fee: str | None


class Hold(Struct):
    """A hold on a price. `by` is null if it is not known, and `until` if it lasts until released."""

    by: str | None
    until: str | None


class Standing(Struct):
    """How one commitment stands. `delivered`, `projected` and `most` are in the unit of its bounds.

    `most` is set for an unreachable commitment. `predicted` differs from `delivered` under
    `count: observed`, and `observed_ratio` is then the events seen for each one predicted.
    `outcome` is null while it is open or nothing is owed, and `last_outcome` is that of the period
    before. `chance` is the probability that it is kept, and null when nothing forecasts it.
    `delivered_today` is what counts against its `daily_cap`, and null if it has none.
    `cause` says why it is in trouble and what to do, and is null if it is in none.
    """

    name: str
    delivered: float
    projected: float
    price: float
    state: State
    measure: str
    at_least: float | None
    at_most: float | None
    window: Window
    predicted: float
    max_price: float | None
    most: float | None
    observed_ratio: float | None
    note: str | None
    description: str | None
    outcome: Outcome | None
    last_outcome: Outcome | None
    cost: float
    held: bool
    chance: float | None
    family: str | None  # the commitment with `each` that it is a value of
    id: str | None
    signal: str
    paused: bool
    # The likely range of its final amount, if its price does not change.
    band: tuple[float, float] | None
    customer: str | None
    daily_cap: float | None
    delivered_today: float | None
    cause: Cause | None
    money: StandingMoney | None = None  # if the plan has an `objective_value`
    hold: Hold | None = None  # if it is `held`


class Family(Struct):
    """A commitment with `each`, and how many of its `values` are `listed`, `missed` or `in_trouble`."""

    name: str
    attribute: str
    values: int
    listed: int
    missed: int
    in_trouble: int


class Status(Struct):
    """How the site stands. `given_up` estimates the objective that prices have cost this period.

    `priced_at` is the job's last run, whether or not it changed a price. Costs and prices are in
    `cost_unit`, which is the objective. `broken` has the cause for each part of a worker, or task
    of the job, that is failing. If the objective changed in a running period or flight, its amounts
    count from `costs_since`. `cause` is set while no pages are arriving.
    """

    time: str
    period: Window
    sessions: int
    projected_sessions: float | None
    objective: float
    given_up: float
    prices_version: int
    held: bool
    priced_at: str | None
    commitments: list[Standing]
    warnings: list[str]
    holdout: Holdout | None
    each: list[Family]
    slots: list[Slot]
    learning: dict[str, Learned]
    cost_unit: str
    broken: dict[str, str]
    costs_since: str | None
    cause: Cause | None


def status_of(
    plan: Plan,
    prices: dict[str, float],
    version: int,
    held: Collection[str],
    progress: Progress,
    report: JobReport | None,
    now: float,
    wanted: str | None = None,
    every: bool = False,
    since: Progress | None = None,
) -> Status:
    """How the site and its promises stand.

    `wanted` picks one commitment, or all values of one family. Otherwise only each family's worst
    values are listed, unless `every` is set. `held` names the commitments whose prices are held.
    `since` is the progress since the objective changed, if that was in a running period or flight.
    Costs are then taken from it, so that two objectives are not added up.
    """
    costed = since or progress
    zone = plan.calendar.zone
    # The job's report is `current` if it is of this period, and `fresh` if the job is also on time.
    current = report if report and report.period_start == progress.span.start else None
    fresh = current if current and now < current.due + _GRACE else None
    written_out = progress.written_out(plan)
    limits = CapLimits(written_out.commitments, plan.calendar, progress)
    site = Circumstances(
        plan,
        by_account={commitment.account: commitment for commitment in written_out.commitments},
        silence=silence_of(plan, progress, report),
        has_job=report is not None and now < report.due + _GRACE,
    )
    standings = []
    for commitment in map(progress.promise, written_out.stated):
        count = progress.count(commitment)
        window = progress.window(commitment)
        # `foreseen` is the job's projection, and `view` is the one that the status shows.
        foreseen = fresh.projections.get(commitment.account) if fresh else None
        forecast = foreseen or _straight_line(commitment, progress, now)
        view = _judge(commitment, progress, forecast, now)
        limit = limits.out_of_reach(commitment) if view.state in _OPEN else None
        if limit:
            view = _within(limit, view)
        outcome = _outcome(commitment, progress, now)
        is_held = commitment.name in held or commitment.family in held
        if outcome == "missed":
            cause: Cause | None = missed(commitment, progress.delivered(commitment))
        else:
            cause = cause_of(Case(commitment, view, foreseen, limit, is_held), site)
        last_kept = current.last_kept.get(commitment.account) if current else None
        band = None if limit else _band(commitment, progress.delivered(commitment), view, foreseen)
        standings.append(
            Standing(
                name=commitment.name,
                delivered=progress.delivered(commitment),
                projected=view.projected,
                price=prices.get(commitment.name, 0.0),
                state=view.state,
                measure=commitment.measure,
                at_least=commitment.at_least,
                at_most=commitment.at_most,
                window=Window(iso_time(window.start, zone), iso_time(window.end, zone)),
                predicted=commitment.measured(count.amount, count.base),
                max_price=commitment.max_price or (foreseen.max_price if foreseen else None),
                most=view.most,
                observed_ratio=foreseen.observed_ratio if foreseen else None,
                note=view.note,
                description=commitment.description,
                outcome=outcome,
                last_outcome=_OUTCOMES.get(last_kept),
                cost=since.count(commitment).cost if since else count.cost,
                held=is_held,
                chance=0.0 if limit else _chance(commitment, outcome, foreseen),
                family=commitment.family,
                id=commitment.id,
                signal=commitment.signal,
                paused=commitment.paused,
                band=band,
                customer=commitment.customer,
                daily_cap=commitment.daily_cap,
                delivered_today=_delivered_today(commitment, plan, progress),
                cause=cause,
            )
        )
    warnings = [*_job_warnings(plan, progress, report, now), *_rest_warnings(plan, standings)]
    slots, of_slots = slots_of(plan, progress.sums) if plan.receipts else ([], [])
    standings, families = _shortened(plan, standings, wanted, every)
    return Status(
        time=iso_time(now, zone),
        period=Window(iso_time(progress.span.start, zone), iso_time(progress.span.end, zone)),
        sessions=round(progress.sessions),
        projected_sessions=max(fresh.period_sessions, progress.sessions) if fresh else None,
        objective=costed.sums.get("objective", 0.0),
        given_up=costed.sums.get("given_up", current.given_up if current and not since else 0.0),
        prices_version=version,
        held=bool(held),
        priced_at=iso_time(report.time, zone) if report else None,
        commitments=standings,
        warnings=[*warnings, *of_slots, *(fresh.warnings if fresh else ())],
        holdout=holdout_of(progress.sums, costed.sums) if plan.holdout else None,
        each=families,
        slots=slots,
        learning={name: Learned(watch=settings.watch) for name, settings in plan.learn.items()},
        cost_unit=plan.cost_unit,
        broken={},
        costs_since=iso_time(unit_start(plan), zone) if since else None,
        cause=site.silence,
    )


def _within(limit: Limit, view: Projection) -> Projection:
    """The projection, lowered to what a hard cap allows."""
    if view.state == "no_supply":
        return view
    most = limit.most if view.most is None else min(view.most, limit.most)
    return Projection(min(view.projected, most), "unreachable", most=most)


def _delivered_today(deal: Commitment, plan: Plan, progress: Progress) -> float | None:
    if deal.daily_cap is None:
        return None
    cap = daily_cap_of(deal, plan.calendar.zone)
    return progress.delivered(cap) if progress.term(cap).holds(progress.now) else 0.0


def _shortened(
    plan: Plan, standings: list[Standing], wanted: str | None, every: bool
) -> tuple[list[Standing], list[Family]]:
    """The standings to list, with each family cut to its worst values, and a summary of each family."""

    def badness(standing: Standing) -> tuple[bool, bool, float]:
        promise = Commitment("", "", at_least=standing.at_least, at_most=standing.at_most)
        return (
            standing.outcome != "missed",
            standing.state not in TROUBLED,
            room(promise, standing.projected),
        )

    listed = [standing for standing in standings if not standing.family]
    families = []
    for family in (family for family in plan.stated if family.each):
        of_family = [standing for standing in standings if standing.family == family.name]
        shown = worst_first(of_family, badness, every or wanted is not None)
        missed = sum(standing.outcome == "missed" for standing in of_family)
        troubled = sum(standing.state in TROUBLED for standing in of_family)
        families.append(
            Family(family.name, family.each or "", len(of_family), len(shown), missed, troubled)
        )
        listed += shown
    if wanted is not None:
        listed = [standing for standing in listed if wanted in (standing.name, standing.family)]
    return listed, families


def _rest_warnings(plan: Plan, standings: list[Standing]) -> Iterator[str]:
    """A warning for each family whose values beyond the limits have been put together as one."""
    for family in plan.families:
        if any(standing.name == f"{family.name}[{REST}]" for standing in standings):
            is_capped = family.hard or family.daily_cap is not None
            fate = "are left out, to hold the hard cap" if is_capped else "share one row"
            yield (
                f"{quoted(family.name)} has met over {MOST_VALUES:,} values of {quoted(family.each)}, "
                f"or one of over {LONGEST_VALUE} characters. The items of the rest {fate}."
            )


def _job_warnings(
    plan: Plan, progress: Progress, report: JobReport | None, now: float
) -> list[str]:
    if report and now > report.due + _GRACE:
        last = iso_time(round(report.time), plan.calendar.zone)
        return [
            f"The pricing job has not run since {last}, so prices are going stale. See its log."
        ]
    if (
        report is None
        and (plan.commitments or plan.learn)
        and now > (progress.first_session or now) + _GRACE
    ):
        what = "steers delivery" if plan.commitments else "is learned"
        return [f"No pricing job has run, so nothing {what}. Start `pacerank price`."]
    return []


def _outcome(commitment: Commitment, progress: Progress, now: float) -> Outcome | None:
    """Kept or missed, or None if that is still open or nothing is owed.

    A total is settled early if it passes its cap, or reaches its floor and has no cap.
    """
    if progress.excuse(commitment):
        return None
    if now >= progress.window(commitment).end:
        return outcome_of(commitment, *progress.count(commitment).judged(commitment))
    if commitment.measure != "total" or now < progress.window(commitment).start:
        return None
    delivered = progress.delivered(commitment)
    if commitment.at_most is None:
        return "kept" if commitment.keeps(delivered) else None
    return "missed" if _has_passed_its_cap(commitment, delivered) else None


def _has_passed_its_cap(commitment: Commitment, delivered: float) -> bool:
    over = commitment.at_most is not None and delivered > commitment.at_most
    return over and not commitment.keeps(delivered)


def _band(
    commitment: Commitment, delivered: float, view: Projection, foreseen: Projection | None
) -> tuple[float, float] | None:
    """The range that holds the final amount four times in five, or None if nothing forecasts it.

    `foreseen` is the job's projection, and `view` is that corrected by what is already certain.
    """
    if foreseen is None or foreseen.error is None or view.state == "inactive":
        return None
    low = view.projected - _FOUR_IN_FIVE * foreseen.error
    high = view.projected + _FOUR_IN_FIVE * foreseen.error
    if commitment.measure == "total":
        least = delivered
    elif view.projected >= 0:
        least = 0.0
    else:
        least = low
    low = max(low, min(least, view.projected))
    if commitment.hard:
        high = min(high, commitment.at_most or 0.0)
    return low, high


def _chance(
    commitment: Commitment, outcome: Outcome | None, foreseen: Projection | None
) -> float | None:
    """The probability that a promise is kept, or None if the job has not forecast it."""
    if outcome:
        return float(outcome == "kept")
    if is_predicted_hard(commitment) and not commitment.at_least:
        return 1.0
    return foreseen.chance if foreseen else None


def _straight_line(commitment: Commitment, progress: Progress, now: float) -> Projection:
    """Project delivery at its rate so far. It serves when the job has not reported."""
    window = progress.window(commitment)
    projected = progress.delivered(commitment)
    if commitment.measure == "total":
        start = progress.first_session if window == progress.span else None
        start = start or window.start
        # At least 1% of the window is taken to have passed, so that a first burst is not blown up.
        projected *= 1 + (window.end - now) / max(now - start, window.seconds / 100)
    fine = commitment.keeps(projected) or not progress.count(commitment).sessions
    return Projection(projected, "on_track" if fine else "at_risk")


def _judge(commitment: Commitment, progress: Progress, view: Projection, now: float) -> Projection:
    """Correct a projection by what is already certain, such as a floor that has been reached."""
    delivered = progress.delivered(commitment)
    if not progress.window(commitment).holds(now):
        return Projection(delivered, "inactive")
    if commitment.paused:
        return Projection(view.projected, "paused")
    if why := progress.excuse(commitment):
        return Projection(delivered, "inactive", note=f"nothing is owed, since {EXCUSES[why]}")
    if view.state == "no_supply" and commitment.keeps(view.projected):
        # A cap that has nothing to count is in no trouble.
        view = structs.replace(view, state="on_track")
    if commitment.measure != "total":
        return view
    projected = max(view.projected, delivered)
    if commitment.at_most is None and commitment.keeps(delivered):
        return Projection(projected, "met")
    if _has_passed_its_cap(commitment, delivered):
        most = max(view.most or delivered, delivered)
        return Projection(projected, "unreachable", most=most, note="the cap has been passed")
    if commitment.hard and commitment.at_most is not None:
        projected = min(projected, commitment.at_most)
        if commitment.keeps(projected):
            return Projection(projected, "on_track", note=view.note)
    return Projection(projected, view.state, most=view.most, note=view.note)
