"""The forward plan: what each commitment is to get in each coming stretch, beside all the others.

Each bound of each window has its own price. That may be tens of thousands of prices, which need no
great precision, so they are found by stochastic gradient steps, each on other pages of the sample.
The plan is the mean of what the later steps deliver, which also shares out pages that tie.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pacerank.arrays import TINY, Flags, Floats, Ints, offsets, owners, spans
from pacerank.pacing.outlook import Outlook, Window
from pacerank.plan.enforcement import is_enforced
from pacerank.plan.meters import OBJECTIVE, Meters
from pacerank.solver.pages import Pages
from pacerank.solver.program import Rows, sizes_of

_STEPS = 120  # gradient steps
# The size of a step, in the logarithm of a price, shrinks from the first to the last.
_FIRST_STEP = 0.4
_LAST_STEP = 0.1
_BETAS = (0.3, 0.85)  # Adam's rates of decay, for the gradient and for its square
# In units. Below this price a step adds to the price, and above it a step multiplies the price.
_SMALL_PRICE = 0.05
# The highest prices, in units. A cap's is higher, so that it can outbid a floor.
_FLOOR_CEILING = 100.0
_CAP_CEILING = 300.0
_MOST_SESSIONS = 4_000  # the most sessions of the sample that are used
_PAGES = (20, 150)  # the fewest and the most pages that each stretch ranks in one step
_ITEMS_RANKED = 100_000_000  # items ranked in all steps together, unless the fewest pages need more
_SHORT = 0.04  # a bound is short if missed by this share; the steps leave errors of about half that
# A bound that is within reach, and priced below this share of its ceiling, is not reported as
# short. If it seems to be, that is noise from the steps.
_STRAINED = 0.05
GIVING_WAY = 0.3  # a promise that gives way may pay this share of what the others may pay


class Bound(NamedTuple):
    """One bound of one window: what it is `promised` and `expected` to end at, in the commitment's unit.

    `price` is in units. `marginal_cost` is the objective that is lost if the bound is tightened by
    1. `short` says that the bound is not expected to be kept.
    """

    window: Window
    sign: int
    promised: float
    expected: float
    price: float
    marginal_cost: float
    short: bool


@dataclass(frozen=True)
class ForwardPlan:
    """What each commitment is planned to get. Arrays are by [stretch, commitment], in the units
    that commitments are judged by.

    `bases` are what an average or a share divides by. `most` is what a commitment could get if it
    had the pages to itself, within any hard cap on the same items. `worth` is the objective earned,
    plus each bound's surplus or less its shortfall at its price, which cancels the errors of the
    steps.
    """

    outlook: Outlook
    amounts: Floats
    bases: Floats
    most: Floats
    bounds: list[Bound]
    worth: float


class Trial(NamedTuple):
    """A question to the forward plan: what if these commitments had this floor (`sign` 1) or cap?

    `effort` is the share of the usual highest price that they may pay. Their other bound, if they
    have two, gets no price.
    """

    commitments: list[int]
    sign: int
    bound: float
    effort: float

    def changed(self, rows: Rows, is_total: bool) -> Rows:
        """The rows, with the trial's bound in place of that of its commitments."""
        is_tried = np.isin(rows.commitment, self.commitments) & (rows.sign == self.sign)
        per_base = np.where(is_tried & (not is_total), self.bound, rows.per_base)
        return replace(rows, bound=np.where(is_tried, self.bound, rows.bound), per_base=per_base)


class _Cells(NamedTuple):
    """Each pair of a row and a stretch in which that row counts, in order of stretch.

    `sessions` is how many sessions count for the row in the stretch. The pairs of stretch s begin
    at `starts[s]`.
    """

    rows: Ints
    sessions: Floats
    starts: Ints


def plan_forward(
    meters: Meters,
    sample: Pages,
    outlook: Outlook,
    trial: Trial | None = None,
    efforts: Floats | None = None,
    pages_a_step: int | None = None,
) -> ForwardPlan:
    """Solve the forward plan for the stretches of `outlook`.

    `efforts` has, by commitment, the share of its highest price that it may pay. `pages_a_step` is
    how many pages each stretch ranks in one step, for a caller that is in a hurry.
    """
    commitments = meters.plan.commitments
    all_rows = Rows.of(meters)
    if trial:
        all_rows = trial.changed(all_rows, commitments[trial.commitments[0]].measure == "total")
    rows_of_commitment = [
        np.flatnonzero(all_rows.commitment == index).tolist() for index in range(len(commitments))
    ]
    windows = [window for window in outlook.windows for _ in rows_of_commitment[window.commitment]]
    # Each window gets its own copy of its commitment's rows. These are the rows that are copied.
    origins = np.array(
        [row for window in outlook.windows for row in rows_of_commitment[window.commitment]], int
    )
    rows = all_rows.take(origins)
    units = sizes_of(all_rows, sample).unit
    pages = _equally_weighted(sample)
    # `amount` and `base` are what a window has got so far. `part` is the multiple of its bound that
    # the planned stretches must deliver.
    part, amount, base = np.array([window[-3:] for window in windows]).reshape(-1, 3).T
    still_owed = rows.need - rows.sign * (amount - rows.per_base * base)
    need = still_owed * part / outlook.ratios[rows.commitment]
    max_prices = np.array([commitment.max_price or np.nan for commitment in commitments])
    stated_ceilings = max_prices[rows.commitment]
    ceilings = np.where(rows.sign > 0, _FLOOR_CEILING, _CAP_CEILING)
    ceilings = np.where(np.isnan(stated_ceilings), ceilings, stated_ceilings / units[origins])
    if efforts is not None:
        ceilings = ceilings * efforts[rows.commitment]
    if trial:
        tried = np.isin(rows.commitment, trial.commitments)
        ceilings = np.where(
            tried, _FLOOR_CEILING * trial.effort * (rows.sign == trial.sign), ceilings
        )
    is_steered = meters.plan.steered_share > 0
    ceilings = ceilings * is_steered
    cells = _cells(outlook, windows)
    rates_at = _ranker(pages, len(outlook.sessions), pages_a_step)
    rates, prices = _solved(rates_at, rows, cells, need, ceilings, units[origins])
    duals = prices * units[origins]
    worth = outlook.sessions @ rates[:, OBJECTIVE] + duals @ (_given(rows, cells, rates) - need)
    # The sessions that count for each commitment, scaled from predicted sums to judged ones.
    judged_sessions = outlook.sessions[:, None] * outlook.counting * outlook.ratios
    amounts = rates[:, meters.amount] * judged_sessions
    bases = rates[:, meters.base] * judged_sessions
    amounts = _within_caps(meters, outlook, amounts)
    first_rows = [commitment_rows[0] for commitment_rows in rows_of_commitment]
    best = _best_rates(meters, pages, units[first_rows]) * judged_sessions
    most = np.maximum(_within_caps(meters, outlook, best), amounts)
    bounds = []
    margins = duals / outlook.ratios[rows.commitment]
    for window, sign, bound, price, margin, ceiling in zip(
        windows,
        rows.sign.tolist(),
        rows.bound.tolist(),
        prices.tolist(),
        margins.tolist(),
        ceilings,
    ):
        unjudged = Bound(window, int(sign), bound, 0.0, price, margin, False)
        outcome = _judged(meters, unjudged, amounts, bases)
        is_out_of_reach = sign > 0 and window.end_with(most) < bound
        is_real = price > _STRAINED * ceiling or is_out_of_reach or not is_steered
        bounds.append(outcome._replace(short=outcome.short and bool(is_real)))
    return ForwardPlan(outlook, amounts, bases, most, bounds, float(worth))


def _equally_weighted(sample: Pages) -> Pages:
    """Sessions of equal weight that stand for the sample, in random order."""
    sums = np.cumsum(sample.arrays.weights)
    count = max(_PAGES[1], min(_MOST_SESSIONS, len(sample)))
    chosen = np.searchsorted(sums, (np.arange(count) + 0.5) * sums[-1] / count)
    return sample.take(np.random.default_rng(0).permutation(chosen)).weighted(np.ones(count))


def _cells(outlook: Outlook, windows: list[Window]) -> _Cells:
    index, first, last = (
        np.array([(window.commitment, window.first, window.last) for window in windows], int)
        .reshape(-1, 3)
        .T
    )
    rows = owners(offsets(last - first))
    stretches = spans(first, last - first)
    sessions = outlook.sessions[stretches] * outlook.counting[stretches, index[rows]]
    order = np.flatnonzero(sessions > 0)[np.argsort(stretches[sessions > 0], kind="stable")]
    starts = np.searchsorted(stretches[order], np.arange(len(outlook.sessions) + 1))
    return _Cells(rows[order], sessions[order], starts)


def _solved(
    rates_at: Callable[[Floats, int], Floats],
    rows: Rows,
    cells: _Cells,
    need: Floats,
    ceilings: Floats,
    units: Floats,
) -> tuple[Floats, Floats]:
    """Find the prices by Adam steps on their logarithms.

    Returns what one session gives, by [stretch, meter], and each row's price in units. Both are
    means over the later half of the steps.
    """
    stretches = len(cells.starts) - 1
    cell_rows = rows.take(cells.rows)
    stretch_of = owners(cells.starts)
    log_prices, momentum, mean_square, prices = np.zeros((4, len(rows)))
    mean_rates = np.zeros((stretches, rows.meters))
    for step, step_size in enumerate(np.geomspace(_FIRST_STEP, _LAST_STEP, _STEPS), 1):
        duals = _SMALL_PRICE * np.expm1(log_prices)
        signed = (duals * units * rows.sign)[cells.rows]
        gains = np.zeros_like(mean_rates)
        np.add.at(gains, (stretch_of, cell_rows.amount), signed)
        np.add.at(gains, (stretch_of, cell_rows.base), -signed * cell_rows.per_base)
        rates = rates_at(gains, step)
        behind = need - _given(rows, cells, rates)
        momentum += (1 - _BETAS[0]) * (behind - momentum)
        mean_square += (1 - _BETAS[1]) * (behind**2 - mean_square)
        spread = np.sqrt(mean_square / (1 - _BETAS[1] ** step)) + TINY
        log_prices = np.clip(
            log_prices + step_size * momentum / spread, 0.0, np.log1p(ceilings / _SMALL_PRICE)
        )
        if step > _STEPS // 2:
            mean_rates += rates / (_STEPS - _STEPS // 2)
            prices += duals / (_STEPS - _STEPS // 2)
    return mean_rates, prices


def _given(rows: Rows, cells: _Cells, rates: Floats) -> Floats:
    """Each row's sum over its stretches."""
    cell_rows = rows.take(cells.rows)
    stretch_of = owners(cells.starts)
    given = cell_rows.sign * (
        rates[stretch_of, cell_rows.amount] - cell_rows.per_base * rates[stretch_of, cell_rows.base]
    )
    return np.bincount(cells.rows, given * cells.sessions, len(rows)).astype(float)


def _ranker(pages: Pages, stretches: int, wanted: int | None) -> Callable[[Floats, int], Floats]:
    """A function from each stretch's gains, and a step's number, to what one session gives each meter.

    In one step every stretch ranks the same pages, so stretches with the same prices come out
    alike. If a step has very few pages, each stretch ranks different ones, so that their errors
    cancel over a flight.
    """
    serve = pages.server_of_all_arms()
    items = pages.arrays.sizes.mean() + 1
    size = wanted or int(np.clip(_ITEMS_RANKED / (_STEPS * stretches * items), *_PAGES))
    if wanted:  # pages beyond a whole number of steps are never ranked, so leave few of them
        size = min(range(wanted, 2 * wanted // 3, -1), key=lambda size: len(pages) % size)
    # Stretches start half the steps apart, so that their pages differ in the steps that are
    # averaged.
    shifts = np.arange(stretches) * (_STEPS // 2 + 1) * (size < _PAGES[0])

    def rates_at(gains: Floats, step: int) -> Floats:
        known: dict[tuple[bytes, int], Floats] = {}

        def rates_of(stretch_gains: Floats, first: int) -> Floats:
            stretch_gains[OBJECTIVE] = 1.0
            if (key := (stretch_gains.tobytes(), first)) not in known:
                known[key] = serve(stretch_gains, first, first + size) / size
            return known[key]

        firsts = (step + shifts) % (len(pages) // size) * size
        return np.array(list(map(rates_of, gains, firsts.tolist())))

    return rates_at


def _judged(meters: Meters, given: Bound, amounts: Floats, bases: Floats) -> Bound:
    """The bound with its `expected`, `marginal_cost` and `short` worked out from the planned sums."""
    window, sign, bound, *_ = given
    commitment = meters.plan.commitments[window.commitment]
    stretches = slice(window.first, window.last)
    amount = float(amounts[stretches, window.commitment].sum())
    base = float(bases[stretches, window.commitment].sum())
    if commitment.measure == "total":
        expected = window.end_with(amounts)
    else:
        expected = commitment.measured(window.amount + amount, window.base + base)
    is_owed = commitment.measure == "total" or window.base + base > 0
    is_owed &= not commitment.hours or amount > 0 or base > 0
    short = (
        is_owed
        and sign * (expected - bound) < -_SHORT * abs(bound)
        and not is_enforced(commitment, sign)
    )
    per_unit = 1.0 if commitment.measure == "total" else base
    return given._replace(
        expected=expected, marginal_cost=given.marginal_cost * per_unit, short=bool(short)
    )


def _best_rates(meters: Meters, pages: Pages, units: Floats) -> Floats:
    """By commitment, what one session gives it at the highest price, if no other has a price."""
    few_pages = pages.take(np.arange(min(len(pages), 4 * _PAGES[1])))
    levels = (_FLOOR_CEILING * units)[:, None]
    curves = few_pages.curves(
        np.eye(1, len(meters), OBJECTIVE)[0], np.array(meters.amount, int), levels
    )
    return np.asarray(curves.amounts.sum(axis=0)[:, 0] / len(few_pages))


def _within_caps(meters: Meters, outlook: Outlook, most: Floats) -> Floats:
    """Scale `most` down, in place, to what the hard caps on the same items allow.

    If a cap is on another signal of those items, the commitment is cut by the same share as the
    cap's signal.
    """
    commitments = meters.plan.commitments
    shares = dict[object, Floats]()
    for index, _, first, last, part, amount, _ in outlook.windows:
        if (cap := commitments[index]).hard and cap.at_most is not None:
            room = max(0.0, cap.at_most - amount) * part
            could = most[first:last, index].sum()
            allowed = shares.setdefault((cap.where, cap.when), np.ones(len(most)))[first:last]
            binds: Flags = outlook.counting[first:last, index] > 0
            allowed[binds] = np.minimum(allowed[binds], room / max(could, room, TINY))
    for index, commitment in enumerate(commitments):
        most[:, index] *= shares.get((commitment.where, commitment.when), 1.0)
    return most
