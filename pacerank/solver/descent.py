"""Steps that treat the dual as smooth, which it nearly is when sessions are many.

They aim to keep each bound with a little to spare, so that one pass is often both feasible and
within the gap.
"""

import numpy as np
import scipy  # it loads each of its parts on first use, which many processes never come to

from pacerank.arrays import Floats
from pacerank.solver.program import Cut, Program, sizes_of

_NEWTON_STEPS = 4
_MOST_QUASI_NEWTON_PASSES = 120
# Distances between two passes' prices, in units. Over less than `_NEAR`, a change of slope is
# mostly noise. Over more than `_FAR`, it says little of the curvature at the best pass.
_NEAR = 0.02
_FAR = 0.3


def newton(program: Program, first: Cut, curvature: Floats, gap: float) -> list[Cut]:
    """Take a few Newton steps, and return their passes. `curvature` comes from `curvature_of`."""
    cuts = [first]
    units = program.units
    while len(cuts) <= _NEWTON_STEPS and (last := cuts[-1]).gap(program) > gap:
        slope = (last.slope - _aimed_surplus(program, last, gap)) * units / last.size
        low = -last.duals / units
        high = (program.ceilings - last.duals) / units
        step = _box_minimum(curvature, slope, np.maximum(low, -_FAR), np.minimum(high, _FAR))
        if not step.any():
            break
        cuts.append(program.evaluate(np.clip(last.duals + step * units, 0.0, program.ceilings)))
        if cuts[-1].value - last.value > gap * last.size:
            break
        change = (cuts[-1].slope - last.slope) * units / last.size
        bend = change @ step
        expected = step @ curvature @ step
        if bend > 0.1 * expected:  # the BFGS update, if the dual bent enough for it to be stable
            expected_change = curvature @ step
            curvature = (
                curvature
                + np.outer(change, change) / bend
                - np.outer(expected_change, expected_change) / expected
            )
    return cuts


def curvature_of(
    program: Program, best: Cut, cuts: list[Cut], prior: Floats | None
) -> Floats | None:
    """Fit the dual's matrix of second derivatives near `best` to the slopes of some passes.

    Prices are in units, and the dual is relative to the objective's size. The fit is pulled toward
    `prior`. Returns None if the passes show no curvature.
    """
    steps = np.array([(cut.duals - best.duals) / program.units for cut in cuts])
    changes = np.array([(cut.slope - best.slope) * program.units / best.size for cut in cuts])
    squares = (steps**2).sum(axis=1, keepdims=True)
    weighted = steps / ((squares + _NEAR**2) * (1 + squares / _FAR**2) ** 2)
    identity = np.eye(len(best.duals))
    prior_weight = 0.3
    if prior is None:
        if (weighted * changes).sum() <= 0:
            return None
        prior = identity * (weighted * changes).sum() / (weighted * steps).sum()
        prior_weight = 0.01
    fitted = np.linalg.solve(
        weighted.T @ steps + prior_weight * identity, weighted.T @ changes + prior_weight * prior
    )
    values, vectors = np.linalg.eigh((fitted + fitted.T) / 2)
    if not values[-1] > 1e-12:
        return None
    return np.asarray((vectors * np.maximum(values, 1e-3 * values[-1])) @ vectors.T)


def quasi_newton(program: Program, first: Cut, gap: float) -> list[Cut]:
    """Take L-BFGS-B steps, and return their passes. It serves when there are too many rows to fit a
    curvature to.
    """
    entries = np.maximum(sizes_of(program.rows, program.segments[0].traffic).entries, 1.0)
    # In steps of this size, the dual is about equally curved along every row.
    price_scale = program.units / np.sqrt(entries / entries.mean())
    value_scale = max(np.mean(np.abs(first.rows).sum(axis=0) * program.units), 1e-9 * first.size)
    cuts = [first]
    surplus = _aimed_surplus(program, first, gap)

    def aimed_value(cut: Cut) -> float:
        return float(cut.value - first.value - surplus @ (cut.duals - first.duals))

    def value_and_slope(point: Floats) -> tuple[float, Floats]:
        if not np.allclose(point * price_scale, cuts[-1].duals, rtol=1e-14, atol=0):
            cuts.append(program.evaluate(np.clip(point * price_scale, 0.0, program.ceilings)))
        return aimed_value(cuts[-1]) / value_scale, (
            cuts[-1].slope - surplus
        ) * price_scale / value_scale

    def stop_when_done(point: Floats) -> None:
        values = np.minimum.accumulate([aimed_value(cut) for cut in cuts])
        # Stop also when the last five passes have gained almost nothing.
        flat = len(values) > 6 and values[-6] - values[-1] < 1e-6 * gap * first.size
        if flat or cuts[-1].gap(program) <= gap:
            raise StopIteration

    scipy.optimize.minimize(
        value_and_slope,
        first.duals / price_scale,
        jac=True,
        method="L-BFGS-B",
        bounds=np.column_stack([np.zeros(len(price_scale)), program.ceilings / price_scale]),
        callback=stop_when_done,
        options={"maxfun": _MOST_QUASI_NEWTON_PASSES, "maxls": 8, "ftol": 0.0, "gtol": 0.0},
    )
    return cuts


def _aimed_surplus(program: Program, cut: Cut, gap: float) -> Floats:
    """The surplus that each row aims at. All of them together cost about half of the gap.

    A row's share is in proportion to √(its amount / its unit). A row whose dual is near 0 or at
    its ceiling is costed at 0.02 units, which keeps the surpluses bounded.
    """
    room = np.sqrt(np.abs(cut.totals[:, program.rows.amount]).sum(axis=0) / program.units)
    open_duals = np.where(cut.duals < program.ceilings, cut.duals, 0.0)
    worth = np.maximum(open_duals, 0.02 * program.units) @ room
    return np.asarray(
        room * (0.5 * gap * cut.size / worth) if worth and cut.duals.any() else 0 * room
    )


def _box_minimum(curvature: Floats, slope: Floats, low: Floats, high: Floats) -> Floats:
    """A step near the minimum of a quadratic, between `low` and `high`.

    Coordinates that leave those limits are fixed at them, and the rest are solved for again.
    """
    step = np.zeros(len(slope))
    free = ~((low >= 0) & (slope > 0) | (high <= 0) & (slope < 0))
    while free.any():
        pull = slope[free] + curvature[np.ix_(free, ~free)] @ step[~free]
        step[free] = -np.linalg.solve(curvature[np.ix_(free, free)], pull)
        outside = (step < low) | (step > high)
        step = np.clip(step, low, high)
        free = free & ~outside
        if not outside.any():
            break
    return step
