"""The report of `pacerank replay`."""

from collections.abc import Iterator, Mapping
from itertools import islice

import numpy as np

from pacerank.offline.optimum import Best
from pacerank.offline.replay import Score
from pacerank.offline.simulate import Run
from pacerank.offline.timeline import Timeline
from pacerank.solver.hindsight import measured
from pacerank_cli.output import promise
from pacerank_cli.report.chart import Line, chart
from pacerank_cli.report.page import Bad, cards, charts, page, paragraph, section, table
from pacerank_cli.report.time_axis import time_axis

_MOST_CHARTED = 12
_MOST_LISTED = 300
MEANINGS = {
    "paced": "is what the service runs by default",
    "paper": "learns prices once a period",
    "none": "ranks by engagement alone",
    "stationary": "nudges prices after each page",
}


def replay_report(
    timeline: Timeline,
    scores: list[Score],
    runs: Mapping[str, Run],
    best: Best,
    unconstrained: float,
    earned: list[str],
) -> str:
    """The report as HTML, about the policy of the first of `scores`.

    `runs` are by policy, and `best` is the optimum in hindsight. `unconstrained` is the objective
    of a site with no promises. `earned` has ready HTML on what the pages earned by the file's
    outcomes.
    """
    reported = scores[0]
    excused = sum(
        promise.outcome == "missed" and (promise.partial or not promise.attainable)
        for promise in reported.commitments
    )
    listed = sorted(
        reported.commitments, key=lambda promise: (promise.outcome != "missed", not promise.note)
    )[:_MOST_LISTED]
    unmatched = {promise.name: promise.note for promise in reported.commitments if promise.note}
    outside = {commitment.name for commitment in timeline.plan.commitments} - {
        commitment.name for commitment in reported.commitments
    }
    unmatched |= dict.fromkeys(
        sorted(outside), "its flight or its hours hold none of these sessions"
    )
    periods = f"{len(timeline.periods)} period{'s' * (len(timeline.periods) > 1)}"
    opening = (
        f"{len(timeline):,} page views over {periods} were ranked again under the {reported.policy} "
        "policy, which saw only the past at each moment."
    )
    if excused:
        opening += (
            f" Of those missed, {excused} were out of reach or only partly covered by the file."
        )
    parts = [
        paragraph(opening),
        *(
            paragraph(f"{name} matches nothing: {why}")
            for name, why in islice(unmatched.items(), 20)
        ),
        cards(
            (reported.tally, "promises kept"),
            (
                f"{reported.objective / (unconstrained or 1):.2%}",
                "of the engagement of a site with no promises",
            ),
            (f"{reported.ratio:.2%}", "of the best possible with perfect foresight"),
        ),
        *earned,
        section(
            "Policies compared",
            "A policy can pass 100% of the best possible only by breaking a promise.",
        ),
        table(
            ("Policy", "What it does", "Of the best possible", "Promises kept", "Worst promise"),
            (
                (
                    score.policy,
                    MEANINGS[score.policy.partition(":")[0]],
                    f"{score.ratio:.2%}",
                    score.tally,
                    score.worst_standing,
                )
                for score in scores
            ),
        ),
        section(
            "Delivery and price",
            "A price is the engagement that the site will give up for one more unit. Above 0 it lifts "
            "items, and below 0 it holds them back. The steadier it is, the less a promise costs.",
        ),
        charts(_figures(timeline, runs, reported.policy, best)),
        section("Each promise", "The missed ones come first."),
        table(
            ("Commitment", "From", "Promised", "Delivered", "Result", ""),
            (
                (
                    row.name,
                    row.since,
                    promise(row.at_least, row.at_most),
                    row.delivered,
                    Bad(row.standing) if row.outcome == "missed" else row.standing,
                    row.remark,
                )
                for row in listed
            ),
        ),
    ]
    return page("Replay: were the promises kept?", parts)


def _figures(timeline: Timeline, runs: Mapping[str, Run], policy: str, best: Best) -> Iterator[str]:
    """For each of the first commitments, a chart of its delivery and one of its price."""
    shown = [name for name in dict.fromkeys([policy, "paper", "none"]) if name in runs]
    for index, commitment in enumerate(timeline.plan.commitments[:_MOST_CHARTED]):
        # A window is one of a commitment's periods, or its flight. It is made of stretches, within
        # which nothing starts or ends. A run's `steps` are its batches of sessions at one set of
        # prices. Each lies in one stretch, ends before session `last`, and delivered `totals`.
        window_of = {
            stretch: window.span
            for window in timeline.windows
            if window.commitment == index
            for stretch in window.stretches
        }
        if not window_of:
            continue
        lines = []
        for name in shown:
            steps = [step for step in runs[name].steps if step.stretch in window_of]
            times = [timeline.times[step.last - 1] for step in steps]
            sums = {span: np.zeros(len(timeline.meters)) for span in window_of.values()}
            values = []
            for step in steps:
                sums[window_of[step.stretch]] += step.totals
                values.append(measured(timeline.meters, index, sums[window_of[step.stretch]]))
            lines.append(Line(name, times, values))
            if name == policy:
                prices = np.array([step.prices[index] for step in steps])
                ideal = [best.prices[step.stretch, index] for step in steps]
                # Prices are clipped, since one spike would flatten the rest of the chart.
                limit = 4 * np.quantile(np.abs(prices), 0.9) or np.inf
                price_lines = [
                    Line(name, times, np.clip(prices, -limit, limit).tolist()),
                    Line("in hindsight", times, np.clip(ideal, -limit, limit).tolist(), guide=True),
                ]
        ends = [lines[0].xs[0], lines[0].xs[-1]]
        lines += [
            Line("floor" if sign > 0 else "cap", ends, [bound, bound], guide=True)
            for sign, bound in commitment.bounds
        ]
        axis = time_axis(timeline, min(line.xs[0] for line in lines), ends[-1])
        yield chart(f"{commitment.name}: predicted delivery so far", lines, axis)
        yield chart(f"{commitment.name}: price", price_lines, axis)
