"""Minimise the dual, with a certified gap.

The best pass gives an upper bound on the optimum. A mixture of the passes' rankings that keeps the
rows gives a lower bound. A large problem starts from the answer on a subsample. Smooth steps get
close, and stabilised cutting planes close the gap, whatever the dual's shape.

The *master* is the small LP that finds the best such mixture, and the duals to try next.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pacerank.arrays import Floats
from pacerank.solver.descent import curvature_of, newton, quasi_newton
from pacerank.solver.master import Master
from pacerank.solver.program import Cut, Program

MANY_ROWS = 12  # with more rows, the smooth steps are quasi-Newton's and not Newton's
_THINNING = 12  # a subsample has one session in this many
_LEAST_SUBSAMPLE = 100  # sessions
_CUTS_KEPT = 10  # the last so many smooth steps are handed to the cutting planes
_MOST_PASSES = 400  # of the cutting planes
_MOST_ENTRIES = 6_000_000  # the master LP's most nonzeros; with hundreds of rows, this ends a solve


class Guess(NamedTuple):
    """Where to start: duals near the answer, and the dual's curvature there if it is known."""

    duals: Floats
    curvature: Floats | None = None


class Optimum(NamedTuple):
    """The result of a solve. `upper` is the least value of the dual that was found."""

    guess: Guess
    upper: float
    gap: float  # relative distance from `upper` to the lower bound
    totals: Floats  # [block, meter] under the best mixture
    shortfall: Floats  # how far each row falls short under that mixture
    size: float  # of the objective in the best pass
    passes: float  # how many passes were made; one over a subsample counts as a fraction

    @property
    def duals(self) -> Floats:
        return self.guess.duals


def solve_dual(program: Program, gap: float, guess: Guess | None = None) -> Optimum:
    """Solve until the relative gap is at most `gap`, or no more progress can be made."""
    rows = len(program.rows)
    rough_passes = 0.0
    # How far the answer may be from the guess, in units. It sizes the cutting planes' first box.
    reach = 0.08
    has_many_rows = rows > MANY_ROWS
    if guess is None:
        guess = Guess(np.zeros(rows))
        reach = 0.5
        if rows and program.sessions >= _THINNING * max(_LEAST_SUBSAMPLE, 10 * rows):
            guess, rough_passes = _rough_guess(program.thinned(_THINNING))
            # A subsample's error falls with the square root of its sessions.
            reach = 1.5 * np.sqrt(_THINNING / program.sessions)
            rough_passes = rough_passes / _THINNING
    program, first, beyond = _first_pass_clipped(
        program, np.clip(guess.duals, 0.0, program.ceilings)
    )
    cuts = [first]
    if cuts[0].gap(program) > gap:
        if has_many_rows:
            cuts = quasi_newton(program, cuts[0], gap)
        elif guess.curvature is not None:
            cuts = newton(program, cuts[0], guess.curvature, gap)
    if len(cuts) > 1:
        last_step = np.abs((cuts[-1].duals - cuts[-2].duals) / program.units).max()
        reach = float(np.clip(2 * last_step, 1e-3, 0.3))
    search = _Search(program, cuts[-_CUTS_KEPT:])
    # Each group of blocks mixes the passes in its own way.
    search.close_gap(gap, reach, groups=64 if has_many_rows else 4)
    cuts += search.added
    curvature = (
        None
        if has_many_rows or not rows
        else curvature_of(program, search.best, cuts, guess.curvature)
    )
    found = Guess(search.best.duals, curvature)
    totals, shortfall = search.mixture()
    shortfall = shortfall + np.maximum(0.0, beyond)
    passes = rough_passes + len(cuts)
    return Optimum(
        found, search.best.value, search.gap, totals, shortfall, search.best.size, passes
    )


def _first_pass_clipped(program: Program, duals: Floats) -> tuple[Program, Cut, Floats]:
    """Make the first pass, and clip any need that is far beyond what the traffic could give.

    Such a need would make the other terms of the sums vanish in rounding. Returns the clipped
    program, the pass, and how much was clipped off each need. That much is short, or to spare,
    whatever the prices.
    """
    cut = program.evaluate(duals)
    limit = 100 * (np.abs(cut.rows).sum(axis=0) + cut.size / program.units)
    need = np.clip(program.need, -limit, limit)
    beyond = program.need - need
    if beyond.any():
        program = replace(program, need=need)
        slope = cut.rows.sum(axis=0) - need
        cut = cut._replace(slope=slope, value=float(cut.objective.sum() + duals @ slope))
    return program, cut, beyond


def _rough_guess(program: Program) -> tuple[Guess, float]:
    """As good a guess as a subsample can give, and the passes that it took."""
    if len(program.rows) > MANY_ROWS:
        cuts = quasi_newton(program, program.evaluate(np.zeros(len(program.rows))), 0.1)
        return Guess(min(cuts, key=lambda cut: cut.value).duals), len(cuts)
    optimum = solve_dual(program, 0.02 / program.sessions)
    return optimum.guess, optimum.passes


class _Search:
    """Cutting planes within a box around the best pass.

    The box grows after a step that gains much of what the cuts promised, and shrinks after one that
    loses.
    """

    def __init__(self, program: Program, cuts: list[Cut]) -> None:
        self._program = program
        self._cuts = cuts
        self.best = min(cuts, key=lambda cut: cut.value)
        self._best_single = max(cuts, key=lambda cut: cut.earned(program))
        self._lower = self._best_single.earned(program)  # the best lower bound so far
        self._mixed: tuple[Master, Floats, Floats] | None = None
        self.added: list[Cut] = []

    @property
    def gap(self) -> float:
        best = self.best
        return float(max(0.0, best.value - self._lower) / best.size)

    def mixture(self) -> tuple[Floats, Floats]:
        """The totals and shortfall that give the lower bound."""
        if self._mixed is None:
            return self._best_single.totals, np.maximum(0.0, -self._best_single.slope)
        master, shares, shortfall = self._mixed
        return master.totals(shares), shortfall

    def close_gap(self, gap: float, reach: float, groups: int) -> None:
        """Add passes until the gap is small enough. `reach` is the box's first radius, in units."""
        if self.gap <= gap:
            return
        program = self._program
        master = Master(program, self.best, groups)
        for cut in self._cuts:
            if cut is not self.best:
                master.add(cut)
        radius = reach * np.maximum(program.units, self.best.duals)
        for _ in range(_MOST_PASSES):
            best = self.best
            low = np.maximum(0.0, best.duals - radius)
            high = np.minimum(program.ceilings, best.duals + radius)
            if (mixture := master.solve(low, high)) is None:
                return
            if mixture.value > self._lower:
                self._lower = mixture.value
                self._mixed = (master, mixture.shares, mixture.shortfall)
            if self.gap <= gap or master.entries > _MOST_ENTRIES:
                return
            at_edge = (mixture.duals >= high - 1e-9 * radius) & (high < program.ceilings)
            at_edge |= (mixture.duals <= low + 1e-9 * radius) & (low > 0)
            # `model` is the cuts' estimate of the dual's value at the mixture's duals.
            promised = best.value - mixture.model
            # The cuts promise no gain inside the box, so widen it where it binds, or else stop.
            if promised <= 1e-13 * best.size:
                if not at_edge.any():
                    return
                radius[at_edge] *= 8
                continue
            cut = program.evaluate(mixture.duals)
            self.added.append(cut)
            master.add(cut)
            gained = best.value - cut.value
            if gained > 0.3 * promised:
                radius[at_edge] *= 3
            elif gained < 0 and promised > 10 * gap * best.size:
                radius *= 0.7
            self.best = cut if gained > 0 else best
            if self.gap <= gap:
                return
