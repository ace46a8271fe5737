"""Whether each promise will be kept: the ledger's present and the job's report, together."""

from msgspec import Struct

from pacerank.delivery.progress import Progress
from pacerank.delivery.projection import JobReport, Projection, State
from pacerank.parsing import iso_time
from pacerank.plan.commitment import Commitment
from pacerank.plan.plan import Plan

_GRACE = 60.0  # seconds that the job may be late before its report is set aside


class Window(Struct):
    start: str
    end: str


class Standing(Struct):
    """`delivered`, `projected` and `most` are in the unit of the bounds.

    `most` is set for an unreachable commitment. `predicted` differs from `delivered` under
    `count: observed`, and `observed_ratio` is then the events seen for each one predicted.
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


class Status(Struct):
    """`given_up` is the objective that prices have cost this period, estimated on the sample.

    `priced_at` is the job's last run, whether or not it changed a price.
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


def status_of(
    plan: Plan,
    prices: dict[str, float],
    version: int,
    held: bool,
    progress: Progress,
    report: JobReport | None,
    now: float,
) -> Status:
    zone = plan.calendar.zone
    current = report if report and report.period_start == progress.span.start else None
    fresh = current if current and now < current.due + _GRACE else None
    standings = []
    for each in plan.commitments:
        count, window = progress.count(each), progress.window(each)
        foreseen = fresh.projections.get(each.account) if fresh else None
        view = _judge(each, progress, foreseen or _straight_line(each, progress, now), now)
        standings.append(
            Standing(
                name=each.name,
                delivered=progress.delivered(each),
                projected=view.projected,
                price=prices.get(each.name, 0.0),
                state=view.state,
                measure=each.measure,
                at_least=each.at_least,
                at_most=each.at_most,
                window=Window(iso_time(window.start, zone), iso_time(window.end, zone)),
                predicted=each.measured(count.amount, count.base),
                max_price=each.max_price or (foreseen.max_price if foreseen else None),
                most=view.most,
                observed_ratio=foreseen.observed_ratio if foreseen else None,
                note=view.note,
            )
        )
    return Status(
        time=iso_time(now, zone),
        period=Window(iso_time(progress.span.start, zone), iso_time(progress.span.end, zone)),
        sessions=round(progress.sessions),
        projected_sessions=max(fresh.period_sessions, progress.sessions) if fresh else None,
        objective=progress.period.get("objective", 0.0),
        given_up=current.given_up if current else 0.0,
        prices_version=version,
        held=held,
        priced_at=iso_time(report.time, zone) if report else None,
        commitments=standings,
    )


def _straight_line(commitment: Commitment, progress: Progress, now: float) -> Projection:
    """With no word from the job, take delivery to go on as it has."""
    window, projected = progress.window(commitment), progress.delivered(commitment)
    if commitment.measure == "total":
        start = window.start if commitment.flight else progress.first_session or window.start
        projected *= 1 + (window.end - now) / max(now - start, window.seconds / 100)
    fine = commitment.keeps(projected) or not progress.count(commitment).sessions
    return Projection(projected, "on_track" if fine else "at_risk")


def _judge(commitment: Commitment, progress: Progress, view: Projection, now: float) -> Projection:
    """What the ledger settles overrides what the job expects."""
    delivered = progress.delivered(commitment)
    if not progress.window(commitment).holds(now):
        return Projection(delivered, "inactive")
    if commitment.measure != "total":
        return view
    projected = max(view.projected, delivered)
    if commitment.at_most is None and commitment.keeps(delivered):
        return Projection(projected, "met")
    if commitment.at_most is not None and delivered > commitment.at_most * (1 + 1e-9):
        most = max(view.most or delivered, delivered)
        return Projection(projected, "unreachable", most=most, note="the cap has been passed")
    return Projection(projected, view.state, most=view.most, note=view.note)
