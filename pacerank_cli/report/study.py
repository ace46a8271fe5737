"""The report of `pacerank study`."""

from collections.abc import Iterator

from pacerank.offline.study import Study
from pacerank_cli.output import outcome_row
from pacerank_cli.report.chart import Line, chart, percent
from pacerank_cli.report.page import cards, charts, page, paragraph, section, table

_MOST_CHARTED = 8


def study_report(study: Study) -> str:
    return page("Study: what the promises cost", _parts(study))


def _parts(study: Study) -> Iterator[str]:
    optimum = study.optimum
    names = list(optimum.prices)[:_MOST_CHARTED]
    met = sum(outcome.state == "met" for outcome in optimum.commitments)
    yield paragraph(
        "The experiments of Shah, Soni and Chevalier, “Online Ranking with Constraints”, run on "
        f"{study.sessions:,} page views, which are taken as one period."
    )
    yield cards(
        (f"{met} of {len(optimum.commitments)}", "promises can be kept"),
        (
            f"{1 - optimum.objective / (optimum.unconstrained or 1):.2%}",
            "of engagement is the least that they cost",
        ),
    )
    yield table(
        ("Commitment", "Promised", "With no prices", "At the optimum", "Price", "State"),
        map(outcome_row, optimum.commitments),
    )

    yield section(
        "The worth of each slot", "An item yields its signal times the weight of its slot (RefCTR)."
    )
    slots = range(1, len(study.positions) + 1)
    yield charts([chart("Weight by slot", [Line("weight", slots, study.positions)], "slot")])

    yield section(
        "How many sessions it takes to learn prices",
        "Each point is solved on the file's first sessions. Where the lines go flat, more sessions add "
        "little. If they never do, the traffic drifts, and prices must follow it.",
    )
    points = study.sample_sizes
    sizes = [point.sessions for point in points]
    yield charts(
        [
            chart(
                "Engagement for each session",
                [Line("", sizes, [point.objective_per_session for point in points])],
                "sessions in the sample",
            ),
            chart(
                "Prices",
                [Line(name, sizes, [point.prices[name] for point in points]) for name in names],
                "sessions in the sample",
            ),
        ]
    )

    if reachable := [point for point in study.trade_off if point.reachable]:
        beyond = ""
        if len(reachable) < len(study.trade_off):
            beyond = " Promises that could not be kept are left out."
        yield section(
            f"The cost of promising more or less: {study.scaled}",
            "Its promise is scaled while the others stay." + beyond,
        )
        scales = [point.scale for point in reachable]
        yield charts(
            [
                chart(
                    "Engagement for each session",
                    [Line("", scales, [point.objective_per_session for point in reachable])],
                    "promise ÷ today's",
                ),
                chart(
                    "Delivered",
                    [Line("", scales, [point.delivered for point in reachable])],
                    "promise ÷ today's",
                ),
            ]
        )

    yield section(
        "Learning once, as the paper does",
        f"Prices are learned on the first share ε of the sessions, with a safety factor ν of {study.nu:g}, "
        "and then left alone. The competitive ratio compares engagement with the optimum; the online "
        "ratio leaves the learning sessions out. A high ratio is hollow where a promise is under 100%.",
    )
    runs = study.epsilons
    shares = [point.epsilon for point in runs]
    whole = Line("100%", [shares[0], shares[-1]], [1.0, 1.0], guide=True)
    ratios = [
        Line("competitive ratio", shares, [point.competitive_ratio for point in runs]),
        Line("online ratio", shares, [point.online_ratio for point in runs]),
    ]
    yield charts(
        [
            chart("Engagement against the optimum", [*ratios, whole], "ε", percent),
            chart(
                "Promises kept",
                [
                    *(
                        Line(name, shares, [min(2.0, point.kept[name]) for point in runs])
                        for name in names
                    ),
                    whole,
                ],
                "ε",
                percent,
            ),
        ]
    )

    yield section(
        "Sort against Hungarian",
        "Where every signal follows the slots' weights, a sort finds the best page. Per-slot lists "
        "need the Hungarian method. The service picks the cheapest exact method by itself.",
    )
    yield table(
        ("Method", "Score against the best", "Microseconds a page"),
        (
            (matching.method, f"{matching.value:.4%}", f"{matching.microseconds:.1f}")
            for matching in study.matching
        ),
    )
