"""The whole LP, with a variable for each item in each slot, for HiGHS and for OR-Tools' PDLP.

`python -m loadtests.whole_lp SOLVER SECONDS` solves the problem on standard input. It is a
process of its own since OR-Tools carries its own HiGHS, which must not meet highspy's.
"""

import json
import os
import pickle
import sys
import time
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from pacerank.arrays import Floats
from pacerank.plan.plan import Plan
from pacerank.sessions.table import Table


class Problem(NamedTuple):
    """Maximise `gains · x` with `floors @ x ≥ needs`, `once @ x = 1` and `x ≥ 0`."""

    gains: Floats
    floors: Any
    needs: Floats
    once: Any


def problem_of(table: Table, plan: Plan, size: int = 20) -> Problem:
    """For square pages, an objective of dwell, and floors."""

    def cells(signal: str) -> Floats:
        if signal in table.lists:
            return table.lists[signal].values.reshape(-1, size)
        return np.outer(table.numbers[signal], plan.page.weights(size))

    floors = []
    needs = []
    for commitment in plan.commitments:
        is_matched = np.full(table.items, not commitment.where)
        for key, texts in commitment.where:
            assert isinstance(texts, tuple)
            is_matched[table.attributes[key].rows_with(texts)] = True
        floors.append(
            sparse.csr_array((cells(commitment.signal) * is_matched[:, None]).reshape(1, -1))
        )
        needs.append(
            commitment.bounds[0][1] * (len(table) if commitment.measure == "average" else 1)
        )
    eye = sparse.eye_array(size)
    ones = np.ones((1, size))
    page = sparse.vstack([sparse.kron(eye, ones), sparse.kron(ones, eye)], format="csr")
    page.eliminate_zeros()
    once = sparse.kron(sparse.eye_array(len(table)), page, format="csr")
    return Problem(cells("dwell").ravel(), sparse.vstack(floors), np.array(needs), once)


def by_highs(problem: Problem, seconds: float) -> float | None:
    gains, floors, needs, once = problem
    options = {"time_limit": seconds, "ipm_optimality_tolerance": 1e-6}
    result = linprog(
        -gains, -floors, -needs, once, np.ones(once.shape[0]), method="highs-ipm", options=options
    )
    return -float(result.fun) if result.status == 0 else None


def by_pdlp(problem: Problem, seconds: float) -> float | None:
    from ortools.pdlp import solve_log_pb2, solvers_pb2
    from ortools.pdlp.python import pdlp

    gains, floors, needs, once = problem
    program = pdlp.QuadraticProgram()
    program.objective_vector = -gains
    program.constraint_matrix = sparse.csc_matrix(sparse.vstack([floors, once]))
    program.constraint_lower_bounds = np.append(needs, np.ones(once.shape[0]))
    program.constraint_upper_bounds = np.append(np.full(len(needs), np.inf), np.ones(once.shape[0]))
    program.variable_lower_bounds = np.zeros(len(gains))
    program.variable_upper_bounds = np.ones(len(gains))
    settings = solvers_pb2.PrimalDualHybridGradientParams(num_threads=os.cpu_count())
    settings.termination_criteria.time_sec_limit = seconds
    settings.termination_criteria.simple_optimality_criteria.eps_optimal_relative = 1e-6
    result = pdlp.primal_dual_hybrid_gradient(program, settings)
    solved = result.solve_log.termination_reason == solve_log_pb2.TERMINATION_REASON_OPTIMAL
    return float(gains @ result.primal_solution) if solved else None


if __name__ == "__main__":
    given = Problem(*pickle.load(sys.stdin.buffer))
    started = time.perf_counter()
    optimum = {"HiGHS": by_highs, "PDLP": by_pdlp}[sys.argv[1]](given, float(sys.argv[2]))
    print(json.dumps([time.perf_counter() - started, optimum]))
