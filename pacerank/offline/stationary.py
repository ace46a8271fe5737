"""The stationary controller of Brantley et al., the baseline that a policy has to beat."""

from collections.abc import Callable

import numpy as np

from pacerank.delivery.owing import looks_back
from pacerank.offline.simulate import PageServer, Run, Step
from pacerank.offline.timeline import Timeline
from pacerank.plan.enforcement import restricts
from pacerank.plan.meters import OBJECTIVE
from pacerank.solver.ceilings import FULL_EFFORT, stated_ceilings
from pacerank.solver.program import Rows
from pacerank.solver.reach import idle_rows

STEPS = (0.001, 0.003, 0.01, 0.03)  # the sizes of step that a replay tries
_BETAS = (0.5, 0.999)  # Adam's rates of decay, for the gradient and for its square
_EPSILON = 1e-5  # Adam's guard against dividing by 0
_SESSIONS_IN_A_RECORD = 50  # the run records its prices and totals after every so many


def stationary(
    timeline: Timeline,
    step: float,
    advance: Callable[[int], None] = lambda sessions: None,
    seed: int = 0,
) -> Run:
    """Replay with a controller that takes one Adam step on each price after each session.

    The gradient is the session's even share of the promise, less what it delivered. `step` is in
    units of the mean objective over the mean contribution. The controller is told those means and
    each window's true number of sessions, which a live one would not know. Its prices change with
    every session, so for speed it ranks by the solver's pass, unless the plan needs a ledger.
    """
    plan = timeline.plan
    pages = timeline.pages
    rows = Rows.of(timeline.meters)
    run = Run.of(timeline)
    # By meter, how many items add to it, and the absolute sum of what they add.
    entries, magnitude = pages.moments().T[:2]
    means = np.where(entries > 0, magnitude / np.maximum(entries, 1), 1.0)
    units = means[OBJECTIVE] / means[rows.amount]
    ceilings = np.fmin(stated_ceilings(rows, plan), FULL_EFFORT * units)
    lengths = np.array([stretch.last - stretch.first for stretch in timeline.stretches])
    sessions = np.full((len(lengths), len(plan.commitments)), np.inf)
    for window in timeline.windows:
        sessions[window.stretches, window.commitment] = lengths[window.stretches].sum()
    ceilings *= ~idle_rows(rows, plan) & (plan.steered_share > 0)
    needs_ledger = (
        plan.splits_readers
        or plan.learn
        or any(restricts(commitment) or looks_back(commitment) for commitment in plan.commitments)
    )
    server = PageServer(timeline, seed) if needs_ledger else None
    serve = pages.server()
    duals, momentum, mean_square = np.zeros((3, len(rows)))
    # By meter, `flying` is 1 if its flight and hours are on in the stretch, and else 0.
    for number, (_, first, end, flying) in enumerate(timeline.stretches):
        need = rows.need
        if server:
            progress = server.progress_at(float(timeline.times[first]))
            floors = np.array(
                [progress.promise(commitment).at_least or 0.0 for commitment in plan.commitments]
            )
            # Add to each floor what was carried over from the period before.
            need += (floors[rows.commitment] - rows.bound) * (rows.sign > 0)
        share = need / sessions[number, rows.commitment]
        record = np.zeros(rows.meters)
        for session in range(first, end):
            gains = rows.gains(duals) * flying
            gains[OBJECTIVE] = 1.0
            shown = run.shown[timeline.shown_starts[session] : timeline.shown_starts[session + 1]]
            if server:
                totals = server.serve(
                    number, session, session + 1, rows.prices(duals, len(plan.commitments))
                )
            else:
                totals = serve(gains, session, session + 1, shown)
            record += totals
            behind = (share - rows.values(totals * flying)) / means[rows.amount]
            momentum += (1 - _BETAS[0]) * (behind - momentum)
            mean_square += (1 - _BETAS[1]) * (behind**2 - mean_square)
            rise = momentum / (1 - _BETAS[0] ** (session + 1))
            spread = mean_square / (1 - _BETAS[1] ** (session + 1))
            duals += step * units * rise / (np.sqrt(spread) + _EPSILON)
            duals = np.minimum(np.maximum(duals, 0.0), ceilings)
            if (session + 1 - first) % _SESSIONS_IN_A_RECORD == 0 or session + 1 == end:
                prices = rows.prices(duals, len(plan.commitments))
                run.steps.append(Step(number, session + 1, prices, record * flying))
                record = np.zeros(rows.meters)
        advance(end - first)
    if server:
        run.shown = server.run.shown
        run.floors = server.run.floors
        run.learned = server.run.learned
    return run
