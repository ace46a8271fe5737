"""`pacerank replay`: run the live loop on a simulated clock."""

import argparse
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np

from pacerank.offline.optimum import Best, hindsight
from pacerank.offline.outcomes import Outcomes
from pacerank.offline.replay import (
    POLICIES,
    Score,
    chances,
    rankings,
    run_policy,
    score,
    variants,
)
from pacerank.offline.simulate import Run
from pacerank.offline.simulated_feedback import SimulatedFeedback
from pacerank.offline.timeline import Timeline
from pacerank.plan.meters import OBJECTIVE
from pacerank_cli.inputs import check_output, plan_of, sessions_of
from pacerank_cli.output import note, print_json, print_learning, print_table, progress, promise
from pacerank_cli.report.earned import HEADERS, earned_parts, earned_rows, estimates_in_words
from pacerank_cli.report.replay import MEANINGS, replay_report

_MOST_PROMISES_LISTED = 40


def run(arguments: argparse.Namespace) -> None:
    """Replay every policy, and give details of the plan's. With `--policy`, replay only that."""
    plan = plan_of(arguments)
    for path in (arguments.rankings, arguments.report):
        check_output(path, arguments)
    table, skipped = sessions_of(arguments, plan)
    timeline = Timeline(table, plan)
    stated_plan = plan
    plan = timeline.plan
    for name in sorted(stated_plan.learn.keys() - plan.learn.keys()):
        note(f"{name}: these sessions have no outcomes of it, so it is not learned.")
    chosen = (
        [arguments.policy] if arguments.policy else dict.fromkeys([plan.pricing.policy, *POLICIES])
    )
    names = [name for policy in chosen for name in variants(policy)]
    with_sessions = {window.commitment for window in timeline.windows}
    for place, commitment in enumerate(plan.commitments):
        if place not in with_sessions:
            why = "its flight or its hours hold none of these sessions"
            note(f"{commitment.name}: {why}, so it is left out.")
    runs = dict[str, Run]()
    scores = list[Score]()
    seed = abs(arguments.seed)
    # By policy, the timeline that it ran on and the hindsight optimum of that timeline.
    views: dict[str, tuple[Timeline, Best]] = {}

    def replayed(traffic: Timeline, name: str) -> Run:
        rng = np.random.default_rng(seed) if arguments.observed_ratio else None
        feedback = SimulatedFeedback(arguments.observed_ratio or 1.0, rng=rng)
        return run_policy(traffic, name, feedback, advance, seed)

    with progress("Replaying", len(timeline) * (len(names) + bool(plan.corrected))) as advance:
        for name in names:
            # `plan.corrected` has the signals that are learned. What is learned depends on the
            # policy, so each then needs a fresh timeline and its own hindsight optimum.
            if is_new := not runs or bool(plan.corrected):
                timeline = Timeline(table, stated_plan) if runs else timeline
            runs[name] = replayed(timeline, name)
            views[name] = timeline, hindsight(timeline) if is_new else views[names[0]][1]
            scores.append(score(timeline, name, runs[name], views[name][1]))
        # `stationary` was run once for each size of step. Report on the one that did best.
        if arguments.policy == "stationary":
            scores.sort(key=lambda score: (score.missed, -score.objective))
        reported = scores[0]
        unlearned = None
        timeline, best = views[reported.policy]
        # By signal, the events that readers would have given each page that the policy showed.
        earned = Outcomes(timeline, seed).earned(runs[reported.policy].shown)
        # The share of the exposure that went to items which the logged page did not show.
        estimated = Outcomes(timeline).estimated_share(runs[reported.policy].shown)
        if plan.corrected:
            without_learning = Timeline(timeline.table, replace(stated_plan, learn={}))
            unlearned = Outcomes(without_learning, seed).earned(
                replayed(without_learning, reported.policy).shown
            )
    if estimated:
        note(estimates_in_words(estimated))
    learned = runs[reported.policy].learned
    for signal_report in learned.values():
        for warning in signal_report.warnings:
            note(warning)
    optimum = float(best.totals[:, OBJECTIVE].sum())
    unpriced_weights = np.array(timeline.meters.weights([0.0] * len(plan.commitments)))
    unconstrained = float(timeline.pages.totals(unpriced_weights)[:, OBJECTIVE].sum())

    if arguments.rankings:
        lines = msgspec.json.Encoder().encode_lines(
            rankings(timeline, table, runs[reported.policy])
        )
        Path(arguments.rankings).write_bytes(lines)
    if arguments.report:
        report = replay_report(
            timeline,
            scores,
            runs,
            best,
            unconstrained,
            earned_parts(timeline, earned, unlearned, estimated) if earned else [],
        )
        Path(arguments.report).write_text(report, encoding="utf-8")
        note(f"Wrote {arguments.report}.")
    if arguments.json:
        facts = {"sessions": len(timeline), "skipped": skipped, "periods": len(timeline.periods)}
        bounds = {"optimum": optimum, "unconstrained": unconstrained}
        stated_chances = chances(timeline, runs[reported.policy], reported.commitments)
        earnings = {"earned": earned, "earned_without_learning": unlearned}
        sums = {
            key: {signal: float(by_session.sum()) for signal, by_session in by_signal.items()}
            if by_signal
            else None
            for key, by_signal in earnings.items()
        }
        print_json(
            facts
            | bounds
            | sums
            | {"estimated_share": estimated, "learning": learned}
            | msgspec.to_builtins(reported)
            | {"policies": scores, "chances": stated_chances}
        )
    else:
        print(
            f"Sessions: {len(timeline):,}. Periods: {len(timeline.periods)}. "
            f"Hindsight optimum: {optimum:,.3f}."
        )
        _print(scores, unconstrained)
        if earned:
            # The last two columns compare with a replay that does not learn.
            headers = [header.lower() for header in HEADERS[: 4 if unlearned else 2]]
            print_table(headers, earned_rows(earned, unlearned))
        print_learning(msgspec.to_builtins(learned))


def _print(scores: list[Score], unconstrained: float) -> None:
    print_table(
        ("policy", "what it does", "objective", "of the optimum", "promises kept", "worst promise"),
        (
            (
                result.policy,
                MEANINGS[result.policy.partition(":")[0]],
                result.objective,
                f"{result.ratio:.4f}",
                result.tally,
                result.worst_standing,
            )
            for result in scores
        ),
    )
    promises = scores[0].commitments
    given_up = 1 - scores[0].objective / (unconstrained or 1.0)
    print(
        f"{scores[0].policy} kept {scores[0].tally} promises, and gave up {given_up:.2%} of the objective."
    )
    if any(other.ratio > 1 + 1e-6 for other in scores):
        print("A policy can beat the optimum only by breaking a promise.")
    if len(promises) > _MOST_PROMISES_LISTED:
        troubled = (promise for promise in promises if promise.outcome == "missed" or promise.note)
        promises = sorted(troubled, key=lambda promise: promise.kept)[:_MOST_PROMISES_LISTED]
    if promises:
        print_table(
            (f"under {scores[0].policy}", "from", "promised", "delivered", "result", ""),
            (
                (
                    row.name,
                    row.since,
                    promise(row.at_least, row.at_most),
                    row.delivered,
                    row.standing,
                    row.remark,
                )
                for row in promises
            ),
        )
