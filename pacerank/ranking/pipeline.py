"""The one path of a request: decode, check, score and fill.

`POST /rank`, the library's `Ranker` and `pacerank replay` all rank through it.
"""

import random
from collections.abc import Callable, Collection, Iterator, Mapping

import msgspec
import numpy as np

from pacerank.core.codes import ORDERS, RANDOM
from pacerank.errors import InputError
from pacerank.plan.holdout import side_of
from pacerank.plan.meters import Meters
from pacerank.plan.periods import Span
from pacerank.plan.plan import Plan
from pacerank.plan.surface import Chances
from pacerank.ranking.circumstances import AudienceReader
from pacerank.ranking.decode import RequestDecoder
from pacerank.ranking.explain import explain_page
from pacerank.ranking.kinds import Kinds
from pacerank.ranking.page import Page, Situation
from pacerank.ranking.restrict import settle
from pacerank.ranking.restrictions import Restrictions, Verdicts
from pacerank.ranking.room import Room
from pacerank.ranking.served import ServedPage
from pacerank.sessions.request import Limits, Session, context_texts

# A page with more cells (items × slots) than this takes about a millisecond or more, and its memory
# is not kept for reuse.
MOST_LIGHT_CELLS = 100_000
_MOST_SITUATIONS = 256


class CompiledPlan:
    """The part of ranking that depends on the plan alone, kept while prices change.

    `rng` shuffles pages, and chooses the arm and the holdout's side for requests that name no
    reader.
    """

    def __init__(self, plan: Plan, limits: Limits, rng: random.Random | None = None) -> None:
        self.plan = plan
        self.limits = limits
        self.meters = Meters(plan)
        self.decoder = RequestDecoder(plan, limits, Kinds(self.meters))
        self.audiences = AudienceReader(plan) if plan.learns_effects else None
        # Arms with no objective of their own share one array, since switching a page to another
        # array takes a microsecond.
        usual = np.array(self.meters.objective)
        self.objectives = [
            np.array(self.meters.objective_of(arm)) if arm.objective else usual for arm in plan.arms
        ]
        self.rng = rng or random.Random()
        self.spare_pages: list[Page] = []

    def new_page(self) -> Page:
        return Page(self.meters, self.decoder.new_reader())

    def take_back(self, page: Page, cells: int) -> None:
        """Keep a page for a later request, unless so many `cells` have made it too large."""
        if cells <= MOST_LIGHT_CELLS:
            self.spare_pages.append(page)


class Pipeline:
    """Ranks request bodies under one plan and one set of prices. A price left out is 0.

    `room` knows what is left of the caps, and `held` names the prices that an operator holds.
    `correct` puts learned values in a page and returns them, or returns None if it has none. `seen`
    has learned chances that slots are seen, in place of the plan's.

    A `Situation` holds what is the same for all sessions that are in the same scopes.
    """

    def __init__(
        self,
        compiled: CompiledPlan,
        prices: Mapping[str, float],
        room: Room | None = None,
        held: Collection[str] = (),
        correct: Callable[[Page], bytes | None] | None = None,
        seen: Chances | None = None,
    ) -> None:
        self._correct = correct
        self._surface = compiled.plan.seeing(seen or {}).surface
        compiled.plan.check_prices(prices)
        self.compiled = compiled
        meters = compiled.meters
        # Add the commitment and the meters for each value of `each` that has a price.
        meters.admit(prices)
        self._given = [
            0.0 if commitment.paused else float(prices.get(commitment.name, 0.0))
            for commitment in meters.commitments
        ]
        self._restrictions = (
            Restrictions(meters, room or Room(), held) if meters.restricts else None
        )
        # Throughout the span `_steady`, the scopes in `_flying` have their flights and hours on.
        # Those of them in `_untargeted` match a session that has no context.
        self._steady = Span(0.0, 0.0)
        self._flying = self._untargeted = frozenset[int]()
        self._situations: dict[frozenset[int], Situation] = {}
        self._room_version = -1
        self._set_prices()

    def rank(
        self,
        body: bytes,
        now: float,
        totals: list[float] | None = None,
        explain: bool = False,
        packed: bool = False,
    ) -> ServedPage:
        """Rank a request in JSON, or `packed` as MessagePack.

        With `totals`, the page spends the caps, and what it delivers is added there by meter.
        If this raises, nothing was counted.
        """
        page = self.open(body, now, packed)
        for _ in self.fills(page, explain, totals is not None):
            page.fill()
        served = self.close(page)
        if totals is not None:
            served.count(totals)
        return served

    def open(self, body: bytes, now: float, packed: bool = False) -> Page:
        """Read a request into a page that is ready to be scored."""
        compiled = self.compiled
        plan = self.compiled.plan
        try:
            page = compiled.spare_pages.pop()
        except IndexError:
            page = compiled.new_page()
        page.skipped = page.unpriced_order = None
        page.time = now
        page.body = body
        page.packed = packed
        request = compiled.decoder.read_quickly(page, body, packed)
        if request is None or not (self._lay_out(page, request) or self._sift(page, request)):
            try:
                request = self._read_carefully(page, body, packed)
            except InputError:
                # The page got no slots, so the body's length stands for the memory that it took.
                compiled.take_back(page, len(body))
                raise
        page.request = request
        if plan.holdout or plan.experiment:
            self._place(page, request)
        page.learned = None
        if self._correct:
            if compiled.audiences:
                page.audiences = compiled.audiences.read(request.context, request.surface)
            page.learned = self._correct(page)
        return page

    def fills(self, page: Page, explain: bool, spend: bool) -> Iterator[None]:
        """Score the page, and yield for the caller to fill it.

        It yields again whenever a cap rejects the filled page, and once more to `explain` it, which
        needs the page without prices too.
        """
        verdicts = page.situation.verdicts
        for is_priced in (False, True) if explain else (True,):
            gains = self._gains[is_priced and page.is_steered]
            if verdicts is not None:
                page.verdicts = page.restrict(verdicts)
                page.left_out = {}
                page.sunk = {}
            while True:
                # `score` returns the index of an item whose score overflowed, if there is one.
                if (item := page.score(gains)) >= 0:
                    self.compiled.take_back(page, page.cells)
                    raise InputError.at(f"items[{item}].signals", "the score overflows once priced")
                yield
                if verdicts is None:
                    break
                if settle(page, verdicts.restrictions.room, spend and is_priced):
                    break
            if not is_priced:
                page.unpriced_order = page.order()

    def close(self, page: Page, page_id: bytes = b"") -> ServedPage:
        """The result of a page that has been filled for the last time."""
        meters = self.compiled.meters
        if page.correction:
            page.correction.end_exploring()
        explain = None
        if page.unpriced_order is not None:
            explain = explain_page(page, meters, self._prices[page.is_steered])
        self.compiled.take_back(page, page.cells)
        return ServedPage(
            page.time,
            meters,
            page,
            page.body,
            page.packed,
            page.ranking(),
            page.order(),
            page.method,
            page.held_out,
            page.skipped,
            page.learned,
            explain,
            page.place,
            page_id,
        )

    def _sift(self, page: Page, request: Session) -> bool:
        """Lay the page out without its bad items. Returns False if the careful reader must do that."""
        compiled = self.compiled
        slots = self._surface(request.surface).slots(page.size, request.slots)
        if compiled.plan.bad_items != "skip" or slots > compiled.limits.slots:
            return False
        sifted = compiled.decoder.sift(page, slots, page.packed)
        if sifted is None or not self._lay_out(page, request):
            return False
        page.skipped = sifted.skipped
        page.body = sifted.body
        return True

    def _read_carefully(self, page: Page, body: bytes, packed: bool) -> Session:
        session, skipped = self.compiled.decoder.read_carefully(page, body, packed)
        if not self._lay_out(page, session):
            raise AssertionError("the careful reader took a session that the core cannot")
        if skipped:
            page.skipped = skipped
            page.body = msgspec.json.encode(session)
            page.packed = False
        return session

    def _place(self, page: Page, request: Session) -> None:
        """Find the reader's side of the holdout, and their arm. The two are independent."""
        compiled = self.compiled
        plan = compiled.plan
        reader = request.session_id if request.reader is None else request.reader
        if plan.holdout:
            page.held_out, page.holdout_bucket = side_of(reader, plan.holdout, compiled.rng)
        page.is_steered = not page.held_out
        if plan.experiment:
            place = page.place = plan.experiment.place_of(reader, compiled.rng)
            page.is_steered &= place.arm.is_steered
            order = ORDERS[place.arm.order]
            luck = compiled.rng.getrandbits(64) if order == RANDOM else 0
            page.rank_by(compiled.objectives[place.number], order, luck)

    def _lay_out(self, page: Page, request: Session) -> bool:
        """Give a page its slots and scopes. Returns False if it has too many slots, or if the core
        cannot take its items as they were read.
        """
        surface = self._surface(request.surface)
        slots = surface.slots(page.size, request.slots)
        first_slot = request.first_slot
        # `counters` are the meters that count the session itself.
        page.situation = scopes, counters, _ = self._situation(request, page.time)
        page.before = (first_slot or 1) - 1
        fits = slots <= self.compiled.limits.slots
        return fits and page.lay_out(surface, slots, first_slot, scopes, counters)

    def _situation(self, request: Session, now: float) -> Situation:
        meters = self.compiled.meters
        restrictions = self._restrictions
        if not self._steady.start <= now < self._steady.end:
            self._steady = meters.steady_span(now)
            self._flying = meters.flying(now)
            self._untargeted = self._flying.intersection(meters.when.matches({}))
        if restrictions and restrictions.room.version != self._room_version:
            self._set_prices()
        scopes = self._untargeted
        if (request.context or request.surface) and meters.plan.context_keys:
            context = context_texts(request.context, request.surface)
            scopes = self._flying.intersection(meters.when.matches(context))
        if (situation := self._situations.get(scopes)) is None:
            if len(self._situations) >= _MOST_SITUATIONS:
                self._situations.clear()
            situation = self._situations[scopes] = Situation(
                bytes(number in scopes for number in range(len(meters.scopes))),
                tuple(meters.counter[number] for number in scopes),
                Verdicts(restrictions, scopes) if restrictions else None,
            )
        return situation

    def _set_prices(self) -> None:
        """Work out the meters' gains without prices (index 0) and with them (index 1).

        A meter's *gain* is what one unit of it adds to a score. A cap that is used up may be at its
        `max_price` in both.
        """
        self._prices = [[0.0] * len(self._given), self._given]
        if restrictions := self._restrictions:
            self._prices = list(map(restrictions.prices, self._prices))
            self._room_version = restrictions.room.version
            self._situations = {}
        self._gains = list(map(self.compiled.meters.weights, self._prices))
