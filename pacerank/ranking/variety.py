"""Fill a page under rules of variety that need a search."""

from collections import Counter, defaultdict

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from pacerank.arrays import Floats
from pacerank.errors import TooHeavyError
from pacerank.ranking.match import Rules, match, slot_order
from pacerank.ranking.page import Page
from pacerank.ranking.search import Draft, Problem, put, search

_PROGRAM = {"time_limit": 1.0, "mip_rel_gap": 1e-3}


def match_page(page: Page, scores: list[float] | Floats) -> tuple[list[int], str]:
    """The page's order, and the method: "search" unless the page is known to be the best."""
    if not (page.surface.needs_search and page.weights):
        return match(scores, page.weights, page.rules(), page.plan.method)
    problem, method = _posed(page, scores)
    draft = Draft([-1] * len(page.weights), [-1] * len(scores), defaultdict(int))
    for slot, item in (page.pins or {}).items():
        put(problem, draft, item, slot)
    broken, best = search(problem, draft)
    if broken and not best and _may_be_kept(problem, len(page.weights)):
        if page.hurried:
            raise TooHeavyError
        return _by_program(problem, draft.order) or draft.order, "search"
    return draft.order, method if best else "search"


def _posed(page: Page, scores: list[float] | Floats) -> tuple[Problem, str]:
    """The items are ranked as on the best page without variety."""
    pins, surface, method = page.pins or {}, page.surface, "sort"
    slots = [slot for slot in slot_order(page.weights)[0] if slot not in pins]
    matrix, first = [], []
    if not isinstance(scores, list):
        order, method = match(scores, page.weights, Rules(pins), page.plan.method)
        matrix, first = scores.tolist(), [order[slot] for slot in slots]
        scores = list(map(sum, matrix))
    ranked = sorted(range(len(scores)), key=scores.__getitem__, reverse=True)
    if placed := {*pins.values(), *first}:
        ranked = first + [item for item in ranked if item not in placed]
    groups = [kind.groups for kind in page.kinds]
    rules = (groups, surface.limits, surface.gaps)
    return Problem(scores, page.weights, matrix, *rules, ranked, slots), method


def _may_be_kept(problem: Problem, slots: int) -> bool:
    """False if some rule alone leaves too few items for the page."""
    rules = len(problem.limits)
    for rule, (limit, gap) in enumerate(zip(problem.limits, problem.gaps)):
        sizes = Counter(next((g for g in own if g % rules == rule), -1) for own in problem.groups)
        free, (rounds, longer) = sizes.pop(-1, 0), divmod(slots, gap)
        fit = sum(min(size, limit, rounds) for size in sizes.values())
        once_more = sum(min(size, limit) > rounds for size in sizes.values())
        if free + fit + min(longer, once_more) < slots:
            return False
    return True


def _by_program(problem: Problem, order: list[int]) -> list[int] | None:
    """A page that keeps the rules, by an integer program, if there is one. `order` has the pins."""
    slots, items = problem.slots, problem.ranked
    cells = np.arange(len(items) * len(slots)).reshape(len(items), len(slots))
    members = defaultdict(list)
    for row, item in enumerate(items):
        for group in problem.groups[item]:
            members[group].append(row)
    pinned = {slot: problem.groups[item] for slot, item in enumerate(order) if slot not in slots}
    rows = [(column, 1, 1) for column in cells.T] + [(row, 0, 1) for row in cells]
    for group, own in members.items():
        rule = group % len(problem.limits)
        gap, whole = problem.gaps[rule], range(len(order))
        windows = [(whole[start : start + gap], 1) for start in whole if gap > 1]
        for window, most in [(whole, problem.limits[rule]), *windows]:
            taken = sum(group in pinned.get(slot, ()) for slot in window)
            inside = [place for place, slot in enumerate(slots) if slot in window]
            rows.append((cells[own][:, inside].ravel(), 0, max(0, most - taken)))
    columns, lows, highs = zip(*rows)
    starts = np.cumsum([0, *map(len, columns)])
    sums = sparse.csr_array(
        (np.ones(starts[-1]), np.concatenate(columns), starts), (len(rows), cells.size)
    )
    worth = np.array(problem.matrix or np.outer(problem.scores, problem.weights))[
        np.ix_(items, slots)
    ]
    result = milp(
        -worth.ravel() / (np.abs(worth).max() or 1.0),
        constraints=LinearConstraint(sums, lows, highs),
        integrality=1,
        bounds=Bounds(0, 1),
        options=_PROGRAM,
    )
    if result.x is None:
        return None
    chosen = dict(zip(slots, result.x.reshape(cells.shape).argmax(axis=0).tolist()))
    return [items[chosen[slot]] if slot in chosen else item for slot, item in enumerate(order)]
