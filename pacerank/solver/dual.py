"""Minimise the dual by stabilised cutting planes, with a certified gap.

The best pass gives an upper bound on the optimum. A mixture of the passes' rankings that keeps the
rows gives a lower bound. Large problems start from the answer on a subsample, and problems with
many rows take quasi-Newton steps first, since cutting planes alone slow down as rows grow.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from pacerank.arrays import Floats
from pacerank.solver.master import Master
from pacerank.solver.program import Cut, Program, sizes_of

_MANY_ROWS = 12
_THINNING = 12
_LEAST_SUBSAMPLE = 1_000
_MOST_PASSES = 400


class Optimum(NamedTuple):
    duals: Floats
    upper: float
    gap: float  # relative distance from `upper` to the lower bound
    totals: Floats  # [block, meter] under the best mixture
    shortfall: Floats  # by row, under that mixture
    support: list[tuple[float, Cut]]  # the passes in that mixture, with their shares
    passes: float  # over the whole traffic; one over a subsample counts as its part


def solve_dual(
    program: Program,
    gap: float,
    start: Floats | None = None,
    reach: float = 0.03,
    groups: int | None = None,
) -> Optimum:
    """Solve until the relative gap is at most `gap`, or no more progress can be made.

    `start` is a guess, thought to be within `reach` units of the answer. The blocks are mixed in
    `groups` separate groups; with one, `support` is a true mixture of price vectors.
    """
    rows = len(program.rows)
    spent = 0.0
    if start is None:
        start, reach = np.zeros(rows), 1.0
        subsample = program.sessions // _THINNING
        if rows and subsample >= max(_LEAST_SUBSAMPLE, 10 * rows):
            start, spent = _rough(program.thinned(_THINNING))
            reach, spent = 1.5 / np.sqrt(subsample), spent / _THINNING
    start = np.clip(start, 0.0, program.ceilings)
    cuts = [program.evaluate(start)]
    if rows > _MANY_ROWS:
        cuts = _quasi_newton(program, cuts[0], gap)
        spent += max(0, len(cuts) - 16)
        cuts = sorted(cuts, key=lambda cut: cut.value)[:16]
        reach = max(1e-3, float(np.abs((cuts[-1].duals - cuts[0].duals) / program.units).mean()))
    optimum = _cutting_planes(program, cuts, gap, reach, groups or (64 if rows > _MANY_ROWS else 4))
    return optimum._replace(passes=optimum.passes + spent)


def _rough(program: Program) -> tuple[Floats, float]:
    """Duals as good as a subsample can tell, and the passes that they took."""
    if len(program.rows) > _MANY_ROWS:
        cuts = _quasi_newton(program, program.evaluate(np.zeros(len(program.rows))), 1e-2)
        return min(cuts, key=lambda cut: cut.value).duals, len(cuts)
    optimum = solve_dual(program, 0.02 / program.sessions)
    return optimum.duals, optimum.passes


def _quasi_newton(program: Program, first: Cut, gap: float) -> list[Cut]:
    """L-BFGS-B, which sees the dual as smooth until it is within a few swaps of the optimum."""
    sizes = sizes_of(program.rows, program.segments[0].traffic)
    size = np.abs(first.objective).sum() or 1.0
    # A row's curvature is about its entries' sum over its unit. Scale it to one.
    mass = np.maximum(sizes.entries, 1.0)
    stretch = program.units / np.sqrt(mass / mass.mean())
    worth = max(np.mean(np.abs(first.rows).sum(axis=0) * program.units), 1e-9 * size)
    cuts = [first]

    def value_and_slope(point: Floats) -> tuple[float, Floats]:
        if not np.allclose(point * stretch, cuts[-1].duals, rtol=1e-14, atol=0):
            cuts.append(program.evaluate(np.clip(point * stretch, 0.0, program.ceilings)))
        return (cuts[-1].value - first.value) / worth, cuts[-1].slope * stretch / worth

    def stop_when_flat(point: Floats) -> None:
        values = np.minimum.accumulate([cut.value for cut in cuts])
        if len(values) > 6 and values[-6] - values[-1] < max(1e-4 * gap, 1e-10) * size:
            raise StopIteration

    minimize(
        value_and_slope,
        first.duals / stretch,
        jac=True,
        method="L-BFGS-B",
        bounds=np.column_stack([np.zeros(len(stretch)), program.ceilings / stretch]),
        callback=stop_when_flat,
        options={"maxfun": 120, "maxls": 8, "maxcor": 20, "ftol": 0.0, "gtol": 0.0},
    )
    return cuts


def _cutting_planes(
    program: Program, cuts: list[Cut], gap: float, reach: float, groups: int
) -> Optimum:
    best = cuts[0]
    short = np.maximum(0.0, -best.slope)
    lower = best.objective.sum() - program.ceilings @ short
    totals, support, passes = best.totals, [(1.0, best)], len(cuts)

    def gap_left() -> float:
        size = max(abs(best.value), np.abs(best.objective).sum())
        return float(max(0.0, best.value - lower) / (size or 1.0))

    if gap_left() <= gap:
        return Optimum(best.duals, best.value, gap_left(), totals, short, support, passes)
    master = Master(program, best, groups)
    for cut in cuts[1:]:
        master.add(cut)
    radius = reach * np.maximum(program.units, best.duals)
    shares = None
    for _ in range(_MOST_PASSES):
        low = np.maximum(0.0, best.duals - radius)
        high = np.minimum(program.ceilings, best.duals + radius)
        if (mixture := master.solve(low, high)) is None:
            break
        if mixture.value > lower:
            lower, shares, short = mixture.value, mixture.shares, mixture.shortfall
        if gap_left() <= gap:
            break
        at_edge = (mixture.duals >= high - 1e-9 * radius) & (high < program.ceilings)
        at_edge |= (mixture.duals <= low + 1e-9 * radius) & (low > 0)
        promised = best.value - mixture.model
        if promised <= 1e-13 * abs(best.value):
            if not at_edge.any():
                break
            radius[at_edge] *= 8
            continue
        cut = program.evaluate(mixture.duals)
        passes += 1
        master.add(cut)
        gained = best.value - cut.value
        if gained > 0.3 * promised:
            radius[at_edge] *= 3
        elif gained < 0 and promised > 10 * gap * abs(best.value):
            radius *= 0.7
        best = cut if gained > 0 else best
        if gap_left() <= gap:
            break
    if shares is not None:
        totals = master.totals(shares)
        support = [(float(s), cut) for s, cut in zip(shares.mean(axis=1), master.cuts) if s > 1e-9]
    return Optimum(best.duals, best.value, gap_left(), totals, short, support, passes)
