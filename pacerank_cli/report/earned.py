"""The part of a replay's report on what the pages really earned, by the file's outcomes."""

from collections.abc import Iterator, Mapping

import numpy as np

from pacerank.arrays import Floats
from pacerank.offline.timeline import Timeline
from pacerank_cli.report.chart import Line, chart
from pacerank_cli.report.page import charts, section, table
from pacerank_cli.report.time_axis import time_axis

HEADERS = ("Signal", "Earned", "Without learning", "Change")
_POINTS = 48


def earned_rows(
    earned: Mapping[str, Floats], unlearned: Mapping[str, Floats] | None
) -> Iterator[tuple[object, ...]]:
    for name, by_session in earned.items():
        total = float(by_session.sum())
        other = float(unlearned[name].sum()) if unlearned else None
        change = f"{total / other - 1:+.1%}" if other else None
        yield (name, total, other, change)[: 4 if unlearned else 2]


def estimates_in_words(share: float) -> str:
    return (
        f"{share:.1%} of the exposure went to items that their logged page did not show. "
        "That much of what was earned and learned rests on estimates."
    )


def earned_parts(
    timeline: Timeline,
    earned: Mapping[str, Floats],
    unlearned: Mapping[str, Floats] | None,
    estimated: float,
) -> list[str]:
    """The report's section on what was earned.

    `earned` and `unlearned` hold, for each signal, a value for each session. `unlearned` comes from
    the same plan without `learn`, and is None if the plan learns nothing.

    `estimated` is the share of the exposure that went to items whose outcomes the log did not know.
    """
    times = timeline.times
    axis = time_axis(timeline, times[0], times[-1])
    # Each point of a chart is the mean of at least 50 sessions, if there are that many.
    parts = np.array_split(np.arange(len(times)), max(1, min(_POINTS, len(times) // 50)))
    xs = [float(times[part].mean()) for part in parts]
    runs = {"with learning": earned, "without": unlearned} if unlearned else {"earned": earned}
    figures = (
        chart(
            f"{name}: earned for each page",
            [
                Line(run, xs, [float(by_signal[name][part].mean()) for part in parts])
                for run, by_signal in runs.items()
            ],
            axis,
        )
        for name in earned
    )
    text = (
        "These are events drawn from the file's outcomes. A log has no click on what its own pages hid, "
        "so it flatters an order that is like its own."
    )
    if estimated:
        text = f"These are events drawn from the log's own. {estimates_in_words(estimated)}"
    return [
        section("What was really earned", text),
        table(HEADERS[: 4 if unlearned else 2], earned_rows(earned, unlearned)),
        charts(figures),
    ]
