"""The report of `pacerank replay`."""

from collections.abc import Iterator, Mapping

import numpy as np

from pacerank.offline.optimum import Best
from pacerank.offline.replay import KEPT, Score
from pacerank.offline.simulate import Run
from pacerank.offline.timeline import Timeline
from pacerank.plan.periods import DAY, HOUR
from pacerank.solver.hindsight import measured
from pacerank_cli.output import promise
from pacerank_cli.report.chart import Line, chart
from pacerank_cli.report.page import Bad, cards, charts, page, paragraph, section, table

_MOST_CHARTED = 12
_MOST_LISTED = 300
_MEANINGS = {
    "paced": "re-solves for what is still owed",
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
) -> str:
    own = scores[0]
    judged = sum(each.attainable and not each.partial for each in own.commitments)
    aside = len(own.commitments) - judged
    listed = own.commitments
    if len(listed) > _MOST_LISTED:
        listed = sorted(listed, key=lambda each: each.kept)[:_MOST_LISTED]
    periods = f"{len(timeline.periods)} period{'s' * (len(timeline.periods) > 1)}"
    parts = [
        paragraph(
            f"{len(timeline):,} page views over {periods} were ranked again under the {own.policy} "
            "policy, which saw only the past at each moment."
            + f" {aside} promises were out of reach or only partly covered by the file."
            * (aside > 0)
        ),
        cards(
            (f"{judged - own.missed} of {judged}", "promises kept"),
            (
                f"{own.objective / (unconstrained or 1):.2%}",
                "of the engagement of a site with no promises",
            ),
            (f"{own.ratio:.2%}", "of the best possible with perfect foresight"),
        ),
        section(
            "Policies compared",
            "A policy can pass 100% of the best possible only by breaking a promise.",
        ),
        table(
            ("Policy", "What it does", "Of the best possible", "Worst promise", "Missed"),
            (
                (
                    s.policy,
                    _MEANINGS[s.policy.partition(":")[0]],
                    f"{s.ratio:.2%}",
                    _kept(s.worst),
                    s.missed,
                )
                for s in scores
            ),
        ),
        section(
            "Delivery and price",
            "A price is the engagement that the site will give up for one more unit. Above 0 it lifts "
            "items, and below 0 it holds them back. The steadier it is, the less a promise costs.",
        ),
        charts(_figures(timeline, runs, own.policy, best)),
        section("Each promise", "For a cap, kept is what was promised over what was delivered."),
        table(
            ("Commitment", "From", "Promised", "Delivered", "Kept", ""),
            (
                (
                    p.name,
                    p.since,
                    promise(p.at_least, p.at_most),
                    p.delivered,
                    _kept(p.kept),
                    p.remark,
                )
                for p in listed
            ),
        ),
    ]
    return page("Replay: were the promises kept?", parts)


def _kept(ratio: float) -> str:
    return Bad(f"{ratio:.1%}") if ratio < KEPT else f"{ratio:.1%}"


def _figures(timeline: Timeline, runs: Mapping[str, Run], policy: str, best: Best) -> Iterator[str]:
    start = timeline.stretches[0].period.start
    unit, label = (DAY, "days") if timeline.times[-1] - start > 2 * DAY else (HOUR, "hours")
    shown = [name for name in dict.fromkeys([policy, "paper", "none"]) if name in runs]
    for index, each in enumerate(timeline.plan.commitments[:_MOST_CHARTED]):
        window_of = {
            s: w.span for w in timeline.windows if w.commitment == index for s in w.stretches
        }
        if not window_of:
            continue
        lines = []
        for name in shown:
            steps = [step for step in runs[name].steps if step.stretch in window_of]
            hours = [(timeline.times[step.last - 1] - start) / unit for step in steps]
            sums = {span: np.zeros(len(timeline.meters)) for span in window_of.values()}
            values = []
            for step in steps:
                sums[window_of[step.stretch]] += step.totals
                values.append(measured(timeline.meters, index, sums[window_of[step.stretch]]))
            lines.append(Line(name, hours, values))
            if name == policy:
                prices = np.array([step.prices[index] for step in steps])
                ideal = [best.prices[step.stretch, index] for step in steps]
                limit = (
                    4 * np.quantile(np.abs(prices), 0.9) or np.inf
                )  # a spike would flatten the rest
                price_lines = [
                    Line(name, hours, np.clip(prices, -limit, limit).tolist()),
                    Line("in hindsight", hours, np.clip(ideal, -limit, limit).tolist(), guide=True),
                ]
        ends = [lines[0].xs[0], lines[0].xs[-1]]
        lines += [
            Line("floor" if sign > 0 else "cap", ends, [b, b], guide=True)
            for sign, b in each.bounds
        ]
        yield chart(f"{each.name}: predicted delivery so far", lines, label)
        yield chart(f"{each.name}: price", price_lines, label)
