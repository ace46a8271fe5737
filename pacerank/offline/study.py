"""The experiments of Shah, Soni and Chevalier's paper, “Online Ranking with Constraints”.

They run on any sessions, which are taken as one period. The paper's Algorithm 1 learns prices once,
on the first share ε of the sessions and with the safety factor ν, and serves the rest at those
prices.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
from msgspec import Struct

from pacerank.arrays import Floats, offsets
from pacerank.errors import InputError, did_you_mean, quoted
from pacerank.offline.replay import kept
from pacerank.pacing.paper import learn_prices
from pacerank.plan.commitment import Commitment
from pacerank.plan.meters import OBJECTIVE, Meters
from pacerank.plan.plan import Plan
from pacerank.ranking.pipeline import CompiledPlan, Pipeline
from pacerank.sessions.request import Item, Limits, Session, encode
from pacerank.sessions.table import Table, TableBuilder
from pacerank.solver.compile import compile_pages
from pacerank.solver.hindsight import Solution, measured, solve_traffic
from pacerank.solver.pages import Pages
from pacerank.solver.summary import Summary, with_volume

# The values that are tried: the share of the sessions solved, the factor on one promise, and ε.
SAMPLE_SHARES = (0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0)
SCALES = (0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3, 1.4, 1.5)
EPSILONS = (0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5)
STEPS = len(SAMPLE_SHARES) + len(SCALES) + len(EPSILONS)  # the length of the progress bar
_SESSIONS_MATCHED = 300  # the sessions on which the methods of filling a page are compared


class SamplePoint(Struct):
    """The solution on the first so many sessions."""

    sessions: int
    objective_per_session: float
    prices: dict[str, float]


class TradeOffPoint(Struct):
    """The solution when one commitment's bounds are multiplied by `scale`."""

    scale: float
    delivered: float
    objective_per_session: float
    reachable: bool


class EpsilonPoint(Struct):
    """Algorithm 1 at one ε. The ratios are of its objective to the optimum's.

    `online_ratio` leaves out the sessions that it learns on. `kept` says how well each commitment
    was kept: 1 exactly at its bound, and less if it was missed.
    """

    epsilon: float
    competitive_ratio: float
    online_ratio: float
    kept: dict[str, float]


class MatchingResult(Struct):
    """`value` is the method's total score ÷ the Hungarian method's, with no pins or variety."""

    method: str
    value: float
    microseconds: float


class Study(Struct):
    sessions: int
    positions: list[float]
    optimum: Solution
    sample_sizes: list[SamplePoint]
    scaled: str | None
    trade_off: list[TradeOffPoint]
    nu: float
    epsilons: list[EpsilonPoint]
    matching: list[MatchingResult]


def study(
    table: Table,
    plan: Plan,
    scaled: str | None = None,
    advance: Callable[[int], None] = lambda steps: None,
) -> Study:
    """Run all the experiments. `scaled` names the commitment whose promise is varied, by default
    the first.
    """
    names = [commitment.name for commitment in plan.commitments]
    if scaled is not None and scaled not in names:
        raise InputError(
            f"--commitment: the plan has no {quoted(scaled)}{did_you_mean(scaled, names)}"
        )
    plan = with_volume(plan, table)
    table = replace(table, times=None, weights=None)
    summary = Summary.of(table)
    plan = _as_one_period(plan, summary)
    meters = Meters(plan)
    pages = compile_pages(table, meters)
    optimum = solve_traffic(pages, meters, summary)

    samples = []
    for size in sorted({max(1, round(share * len(pages))) for share in SAMPLE_SHARES}):
        part = solve_traffic(pages.take(np.arange(size)), meters, replace(summary, sessions=size))
        samples.append(SamplePoint(size, part.objective / size, part.prices))
        advance(1)
    index = names.index(scaled) if scaled else 0
    trade_off = []
    epsilons = []
    for scale in SCALES if names else ():
        commitments = list(plan.commitments)
        commitments[index] = _scaled(commitments[index], scale)
        solution = solve_traffic(
            pages, Meters(replace(plan, commitments=tuple(commitments))), summary
        )
        reachable = all(
            varied.state == "met" or original.state != "met"
            for varied, original in zip(solution.commitments, optimum.commitments)
        )
        outcome = solution.commitments[index]
        point = TradeOffPoint(
            scale,
            outcome.delivered,
            solution.objective / len(pages),
            reachable and outcome.state == "met",
        )
        trade_off.append(point)
        advance(1)
    for epsilon in EPSILONS:
        epsilons.append(_algorithm_one(pages, meters, optimum, epsilon))
        advance(1)
    return Study(
        sessions=len(pages),
        positions=list(plan.page.weights(int(pages.arrays.slots.max()))),
        optimum=optimum,
        sample_sizes=samples,
        scaled=names[index] if names else None,
        trade_off=trade_off,
        nu=plan.pricing.nu,
        epsilons=epsilons,
        matching=_matching(table, plan, optimum.prices),
    )


def _as_one_period(plan: Plan, summary: Summary) -> Plan:
    """The plan without flights, and with each total scaled to the part that the sessions cover."""
    commitments = (
        replace(_scaled(commitment, portion if commitment.measure == "total" else 1.0), flight=None)
        for commitment, portion in zip(plan.commitments, summary.portions(plan).tolist())
    )
    return replace(plan, commitments=tuple(commitments), expected_sessions=summary.sessions)


def _scaled(commitment: Commitment, scale: float) -> Commitment:
    at_least, at_most = (
        bound and bound * scale for bound in (commitment.at_least, commitment.at_most)
    )
    return replace(commitment, at_least=at_least, at_most=at_most)


def _algorithm_one(pages: Pages, meters: Meters, optimum: Solution, epsilon: float) -> EpsilonPoint:
    learning = max(1, round(epsilon * len(pages)))
    prices, _ = learn_prices(meters, pages.take(np.arange(learning)), len(pages))

    def serve(at_prices: dict[str, float], first: int, last: int) -> Floats:
        return pages.server_of_all_arms()(
            np.array(meters.weights(list(at_prices.values()))), first, last
        )

    online = serve(prices, learning, len(pages))
    totals = online + serve(dict.fromkeys(prices, 0.0), 0, learning)
    ideal = serve(optimum.prices, learning, len(pages))[OBJECTIVE]
    commitments = enumerate(meters.plan.commitments)
    return EpsilonPoint(
        epsilon,
        float(totals[OBJECTIVE] / (optimum.objective or 1.0)),
        float(online[OBJECTIVE] / (ideal or 1.0)),
        {
            commitment.name: kept(commitment, measured(meters, index, totals))
            for index, commitment in commitments
        },
    )


def _matching(table: Table, plan: Plan, prices: dict[str, float]) -> list[MatchingResult]:
    """Compare the methods of filling a page, on the same scores and with no pins or variety.

    The sort goes by the scores in the heaviest slot.
    """
    pipeline = Pipeline(CompiledPlan(plan, Limits()), prices)
    matrices = []
    weights = []
    for request in islice(table.requests(), _SESSIONS_MATCHED):
        page = pipeline.open(encode(request), 0.0)
        next(pipeline.fills(page, explain=False, spend=False))
        if (matrix := page.matrix()).size:
            matrices.append(matrix)
            weights.append(np.array(page.weights[: matrix.shape[1]]))
    by_weight = [np.argsort(-slot_weights, kind="stable") for slot_weights in weights]
    results = list[MatchingResult]()
    best = None
    for name in ("hungarian", "sort", "greedy"):
        heaviest_first = [matrix[:, order] for matrix, order in zip(matrices, by_weight)]
        pages = matrix_pages(heaviest_first, name)
        shown = np.empty(sum(map(len, weights)), np.intc)
        started = time.perf_counter()
        pages.serve(np.array([1.0, 0.0]), 0, len(pages), shown)
        seconds = (time.perf_counter() - started) / max(1, len(heaviest_first))
        orders = np.split(shown, offsets([len(weight) for weight in weights])[1:-1])
        value = float(sum(matrix[order].trace() for matrix, order in zip(heaviest_first, orders)))
        best = value if best is None else best
        results.append(MatchingResult(name, value / best if best else 1.0, 1e6 * seconds))
    return results


def matrix_pages(matrices: Sequence[Floats], method: str) -> Pages:
    """Pages with these scores by [item, slot], for the core to fill by one of its methods."""
    builder = TableBuilder()
    for matrix in matrices:
        scores = (matrix[:, 0] if method == "sort" else matrix).tolist()
        items = [Item(number, {"score": score}) for number, score in enumerate(scores)]
        builder.add(Session(items, slots=matrix.shape[1]))
    plan = Plan({"score": 1.0}, method="greedy" if method == "greedy" else "exact")
    return compile_pages(builder.build(), Meters(plan))
