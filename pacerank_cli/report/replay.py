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
    reported = scores[0]
    aside = sum(
        promise.outcome == "missed" and (promise.partial or not promise.attainable)
        for promise in reported.commitments
    )
    listed = sorted(
        reported.commitments, key=lambda promise: (promise.outcome != "missed", not promise.note)
    )[:_MOST_LISTED]
    unmatched = {promise.name: promise.note for promise in reported.commitments if promise.note}
    outside = {c.name for c in timeline.plan.commitments} - {c.name for c in reported.commitments}
    unmatched |= dict.fromkeys(
        sorted(outside), "its flight or its hours hold none of these sessions"
    )
    periods = f"{len(timeline.periods)} period{'s' * (len(timeline.periods) > 1)}"
    parts = [
        paragraph(
            f"{len(timeline):,} page views over {periods} were ranked again under the {reported.policy} "
            "policy, which saw only the past at each moment."
            + f" Of those missed, {aside} were out of reach or only partly covered by the file."
            * (aside > 0)
        ),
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
                    s.policy,
                    MEANINGS[s.policy.partition(":")[0]],
                    f"{s.ratio:.2%}",
                    s.tally,
                    s.worst_standing,
                )
                for s in scores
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
                    p.name,
                    p.since,
                    promise(p.at_least, p.at_most),
                    p.delivered,
                    Bad(p.standing) if p.outcome == "missed" else p.standing,
                    p.remark,
                )
                for p in listed
            ),
        ),
    ]
    return page("Replay: were the promises kept?", parts)


def _figures(timeline: Timeline, runs: Mapping[str, Run], policy: str, best: Best) -> Iterator[str]:
    shown = [name for name in dict.fromkeys([policy, "paper", "none"]) if name in runs]
    for index, commitment in enumerate(timeline.plan.commitments[:_MOST_CHARTED]):
        window_of = {
            s: w.span for w in timeline.windows if w.commitment == index for s in w.stretches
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
                limit = (
                    4 * np.quantile(np.abs(prices), 0.9) or np.inf
                )  # a spike would flatten the rest
                price_lines = [
                    Line(name, times, np.clip(prices, -limit, limit).tolist()),
                    Line("in hindsight", times, np.clip(ideal, -limit, limit).tolist(), guide=True),
                ]
        ends = [lines[0].xs[0], lines[0].xs[-1]]
        lines += [
            Line("floor" if sign > 0 else "cap", ends, [b, b], guide=True)
            for sign, b in commitment.bounds
        ]
        axis = time_axis(timeline, min(line.xs[0] for line in lines), ends[-1])
        yield chart(f"{commitment.name}: predicted delivery so far", lines, axis)
        yield chart(f"{commitment.name}: price", price_lines, axis)
