"""Steps that treat the dual as smooth, which it nearly is when sessions are many.

They aim a little inside the rows, so that one pass is often both feasible and within the gap.
"""

import numpy as np
import scipy  # it loads each of its parts on first use, which many processes never come to

from pacerank.arrays import Floats
from pacerank.solver.program import Cut, Program, sizes_of

_NEWTON_STEPS = 4
_MOST_QUASI_NEWTON_PASSES = 120
# Distances in units. Over less than `_NEAR`, a change of slope is mostly noise. Over more than `_FAR`,
# it says little of the curvature here.
_NEAR = 0.02
_FAR = 0.3


def newton(program: Program, first: Cut, curvature: Floats, gap: float) -> list[Cut]:
    """A few Newton steps. `curvature` is as `curvature_of` gives it."""
    cuts = [first]
    units = program.units
    while len(cuts) <= _NEWTON_STEPS and (last := cuts[-1]).gap(program) > gap:
        slope = (last.slope - _inset(program, last, gap)) * units / last.size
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
            bent = curvature @ step
            curvature = (
                curvature + np.outer(change, change) / bend - np.outer(bent, bent) / expected
            )
    return cuts


def curvature_of(
    program: Program, best: Cut, cuts: list[Cut], prior: Floats | None
) -> Floats | None:
    """The dual's second derivative over the objective, by prices in units, fitted to some passes."""
    steps = np.array([(cut.duals - best.duals) / program.units for cut in cuts])
    changes = np.array([(cut.slope - best.slope) * program.units / best.size for cut in cuts])
    squares = (steps**2).sum(axis=1, keepdims=True)
    weighted = steps / ((squares + _NEAR**2) * (1 + squares / _FAR**2) ** 2)
    eye = np.eye(len(best.duals))
    trust = 0.3
    if prior is None:
        if (weighted * changes).sum() <= 0:
            return None
        prior = eye * (weighted * changes).sum() / (weighted * steps).sum()
        trust = 0.01
    fitted = np.linalg.solve(weighted.T @ steps + trust * eye, weighted.T @ changes + trust * prior)
    values, vectors = np.linalg.eigh((fitted + fitted.T) / 2)
    if not values[-1] > 1e-12:
        return None
    return np.asarray((vectors * np.maximum(values, 1e-3 * values[-1])) @ vectors.T)


def quasi_newton(program: Program, first: Cut, gap: float) -> list[Cut]:
    """L-BFGS-B, for more rows than a curvature can be fitted to."""
    entries = np.maximum(sizes_of(program.rows, program.segments[0].traffic).entries, 1.0)
    stretch = program.units / np.sqrt(entries / entries.mean())  # makes the curvatures alike
    worth = max(np.mean(np.abs(first.rows).sum(axis=0) * program.units), 1e-9 * first.size)
    cuts = [first]
    inset = _inset(program, first, gap)

    def aimed(cut: Cut) -> float:
        return float(cut.value - first.value - inset @ (cut.duals - first.duals))

    def value_and_slope(point: Floats) -> tuple[float, Floats]:
        if not np.allclose(point * stretch, cuts[-1].duals, rtol=1e-14, atol=0):
            cuts.append(program.evaluate(np.clip(point * stretch, 0.0, program.ceilings)))
        return aimed(cuts[-1]) / worth, (cuts[-1].slope - inset) * stretch / worth

    def stop_when_done(point: Floats) -> None:
        values = np.minimum.accumulate([aimed(cut) for cut in cuts])
        flat = len(values) > 6 and values[-6] - values[-1] < 1e-6 * gap * first.size
        if flat or cuts[-1].gap(program) <= gap:
            raise StopIteration

    scipy.optimize.minimize(
        value_and_slope,
        first.duals / stretch,
        jac=True,
        method="L-BFGS-B",
        bounds=np.column_stack([np.zeros(len(stretch)), program.ceilings / stretch]),
        callback=stop_when_done,
        options={"maxfun": _MOST_QUASI_NEWTON_PASSES, "maxls": 8, "ftol": 0.0, "gtol": 0.0},
    )
    return cuts


def _inset(program: Program, cut: Cut, gap: float) -> Floats:
    """A surplus for each row, worth about half the gap in all."""
    room = np.sqrt(np.abs(cut.totals[:, program.rows.amount]).sum(axis=0) / program.units)
    open_duals = np.where(cut.duals < program.ceilings, cut.duals, 0.0)
    worth = np.maximum(open_duals, 0.02 * program.units) @ room
    return np.asarray(
        room * (0.5 * gap * cut.size / worth) if worth and cut.duals.any() else 0 * room
    )


def _box_minimum(curvature: Floats, slope: Floats, low: Floats, high: Floats) -> Floats:
    """Near the minimum of a quadratic within a box: fix what leaves it, and solve for the rest."""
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
