"""The way from Python into the core: lay a request's candidates out as a page, and read the result."""

from libc.string cimport memcpy

from pacerank.core.candidates cimport Candidates
from pacerank.core.count cimport count
from pacerank.core.fill cimport fill
from pacerank.core.item_kind cimport BLOCK, Kind
from pacerank.core.page cimport DISTINCT, FEED_PIN, FREE, LEFT_OUT, PIN, SUNK, Page
from pacerank.core.score cimport overflowing, score, score_cells, yield_of

import numpy as np

from pacerank.core.codes import METHODS


cdef class Door(Candidates):
    """A page that Python can use, which is reused for one request after another.

    A reader or `load` gives it its candidates. Then call `lay_out`, `score`, `fill` and `count`.
    """

    cdef Page page
    cdef object meters, surface, gains_given, limits_given, objective_given
    cdef readonly tuple weights
    cdef tuple rules
    cdef Py_ssize_t before, known_commitments, known_meters, known_caps, varying
    cdef bint has_distinct
    cdef double[::1] gains
    cdef int[::1] signal_of, scope_of, entry_meters, marks
    cdef unsigned short[::1] entry_items
    cdef unsigned char[::1] always_counted

    def __init__(self, meters, Py_ssize_t objective_signals):
        """A request is valid only if some item has one of the first `objective_signals`, unless
        that is 0.
        """
        super().__init__(len(meters.signals), objective_signals)
        plan = meters.plan
        self.meters = meters
        self.varying = len(plan.learned_varying)
        self.signal_of = self.scope_of = self.entry_meters = self.marks = np.zeros(0, np.intc)
        self.entry_items = np.zeros(0, np.uint16)
        self.gains = np.zeros(0)
        self.weights = ()
        is_greedy = plan.method == "greedy"
        self.page = Page(np.array(meters.objective), self.signal_of, is_greedy, plan.prices_by_seen)
        self._know_meters()

    def lay_out(self, surface, int slots, first_slot, bytes scopes not None, tuple counters not None):
        """Set up the page's slots, entries and marks.

        `scopes` has a byte for each scope, which is 1 if the session is in it. `counters` are the
        meters that count the session itself. Returns False if the request has bad items, for the
        careful reader to judge.
        """
        cdef Page page = self.page
        cdef Py_ssize_t before = (first_slot or 1) - 1
        page.size = page.rows = page.slots = page.shown = page.last_entry = page.last_mark = 0
        slots = max(0, min(slots, self.size))
        if self.kinds is None or not self.is_sound(slots, before):
            return False
        page.size = page.rows = self.size
        page.slots = slots
        page.has_lists = self.has_lists
        page.restricted = self.has_distinct = False
        if self.has_new_arrays:
            page.signals = self.signals
            page.list_starts = self.list_starts
            page.pool = self.pool
            self.has_new_arrays = False
        if self.known_commitments != len(self.meters.commitments):
            self._know_meters()
        self._set_surface(surface, before)
        self._add_entries_and_marks(scopes, counters, PIN if first_slot is None else FEED_PIN)
        page.reserve(page.size, page.last_mark)
        return True

    def rank_by(self, objective, int order, unsigned long long luck):
        """Rank as an arm does, by its objective as an array and one of `codes.ORDERS`. `luck` seeds
        a shuffle.
        """
        if objective is not self.objective_given:
            if len(objective) != self.page.signal_count + 2:
                raise ValueError("the objective has other signals")
            self.page.ranked_by = self.objective_given = objective
        self.page.ordered_by = order
        self.page.luck = luck

    def correct(self, correction, lookup, audiences, bint applies):
        """Put learned values in a page that has been laid out. See `Correction.apply`."""
        return correction.apply(lookup, self, self.page.slots, audiences, self.varying, applies)

    def restrict(self, verdicts):
        """Mark the items that are sunk or left out, according to `verdicts[kind.restricting]`.

        A verdict begins with why the item is left out and with the cap that sinks it, and either may
        be None. Returns each item's verdict, or None for an item that no cap or gate applies to.
        """
        cdef Py_ssize_t index
        cdef list found = [None] * self.page.size
        self.page.restricted = False
        for index in range(self.page.size):
            self.page.standing[index] = FREE
            if (restricting := (<Kind>self.kinds[index]).restricting) is not None:
                found[index] = verdict = verdicts[restricting]
                if verdict[0] is not None or verdict[1] is not None:
                    self.set_standing(index, SUNK if verdict[0] is None else LEFT_OUT)
        return found

    cpdef set_standing(self, Py_ssize_t index, int standing):
        self.page.standing[index] = standing
        self.page.restricted = True

    def score(self, list gains not None):
        """Score the page under `gains`, which are by meter. Returns an item whose score overflows,
        or -1.
        """
        cdef Py_ssize_t meter
        if gains is not self.gains_given:
            for meter in range(len(self.gains)):
                self.gains[meter] = gains[meter] if meter < len(gains) else 0.0
            self.gains_given = gains
        score(self.page)
        return overflowing(self.page)

    @property
    def cells(self):
        """A measure of the work that filling the scored page may take."""
        cdef Page page = self.page
        if page.needs_matrix or page.searches or self.has_distinct:
            return <Py_ssize_t>page.size * (page.size if page.last_mark else page.slots)
        return page.size

    def fill(self, bint releases_gil=False):
        if not releases_gil:
            fill(self.page)
            return
        with nogil:
            fill(self.page)

    def count(self, list totals not None, list limits):
        """Add to `totals`, by meter. Returns the objective, and whether no signal was beyond `limits`."""
        cdef Page page = self.page
        cdef Py_ssize_t entry, meter
        if limits is not self.limits_given:
            page.limits = np.array(limits or [], float)
            self.limits_given = limits
        if len(totals) < self.known_meters:
            totals += [0.0] * (self.known_meters - len(totals))
        plausible = count(page, 1.0)
        objective = page.totals[0]
        # The extra entry -1 stands for meter 0, the objective.
        for entry in range(-1, page.last_entry):
            meter = 0 if entry < 0 else self.entry_meters[entry]
            if page.totals[meter]:
                totals[meter] = <double>totals[meter] + page.totals[meter]
                page.totals[meter] = 0.0
        return objective, plausible

    def shown_of(self, by_sent, read):
        """For each item shown, a form of the attributes that the plan reads.

        That form is looked up in the cache `by_sent`, or else made by `read`. It returns None if
        the page was loaded from a session.
        """
        cdef Py_ssize_t slot
        if self.body == NULL:
            return None
        found = []
        for slot in range(self.page.shown):
            sent = self.attributes_of(self.page.order[slot])
            known = by_sent.get(sent)
            found.append(read(sent) if known is None else known)
        return found

    def yields(self, int signal):
        """What the item in each slot yields of a signal."""
        if not self._has_signal(signal):
            raise IndexError("no such signal")
        return [yield_of(self.page, self.page.order[slot], signal, slot) for slot in range(self.page.shown)]

    def matrix(self):
        """The score of each item of the scored page in each slot."""
        cdef Page page = self.page
        score_cells(page)
        return np.array(page.matrix[: page.size * page.slots]).reshape(page.size, page.slots)

    def offered(self):
        """The meters that any candidate counts toward."""
        return {self.entry_meters[entry] for entry in range(self.page.last_entry)}

    def order(self):
        """The index of the item in each slot."""
        return [self.page.order[slot] for slot in range(self.page.shown)]

    def ranking(self):
        return [self.id_of(self.page.order[slot]) for slot in range(self.page.shown)]

    @property
    def method(self):
        return METHODS[self.page.method]

    def yield_of(self, int index, int signal, int slot):
        if not (0 <= index < self.page.size and 0 <= slot < self.page.slots and self._has_signal(signal)):
            raise IndexError("no such item or slot")
        return yield_of(self.page, index, signal, slot)

    cdef bint _has_signal(self, int signal):
        return 0 <= signal < self.page.signal_count + (4 if self.page.has_seen else 2)

    cdef int _add_entries_and_marks(self, bytes scopes, tuple counters, int pin_rule) except -1:
        cdef Kind kind
        cdef Py_ssize_t item
        cdef dict groups = None
        cdef bint has_rules = len(self.rules) > 0
        for meter in counters:
            self._add_entry(self.size, meter)
        for item in range(self.size):
            kind = <Kind?>self.kinds[item]
            self._make_room_for_entries(len(kind.meters) + BLOCK)
            if kind.scopes is not scopes:
                self._find_running(kind, scopes)
            self._add_entries(item, kind.running, kind.running_count)
            if has_rules or kind.distinct_count:
                groups = {} if groups is None else groups
                self._add_groups(item, kind, scopes, groups)
            if self.rows[item].pin > self.before:
                self._add_mark(item, pin_rule, self.rows[item].pin - 1 - self.before)
        return 0

    cdef int _find_running(self, Kind kind, bytes scopes) except -1:
        """Cache in a kind which of its meters count in a session that is in these `scopes`."""
        cdef int meter
        kind.scopes = None
        kind.running_count = 0
        for meter in kind.meters:
            if self._runs(meter, scopes):
                kind.running[kind.running_count] = meter
                kind.running_count += 1
        kind.scopes = scopes
        return 0

    cdef inline int _add_entries(self, Py_ssize_t item, const int* meters, Py_ssize_t count) except -1:
        """Add an item's entries, a whole `BLOCK` at a time.

        One block is enough for most items, so the processor predicts the loop's end.
        """
        cdef Py_ssize_t first = self.page.last_entry
        cdef Py_ssize_t done = 0
        cdef Py_ssize_t place
        while True:
            memcpy(&self.entry_meters[first + done], meters + done, BLOCK * sizeof(int))
            for place in range(first + done, first + done + BLOCK):
                self.entry_items[place] = item
            done += BLOCK
            if done >= count:
                break
        self.page.last_entry = first + count
        return 0

    cdef inline int _make_room_for_entries(self, Py_ssize_t more) except -1:
        cdef Py_ssize_t wanted = self.page.last_entry + more
        if wanted > self.entry_meters.shape[0]:
            self.page.entry_meters = self.entry_meters = np.resize(self.entry_meters, 2 * wanted)
            self.page.entry_items = self.entry_items = np.resize(self.entry_items, 2 * wanted)
        return 0

    cdef inline bint _runs(self, int meter, bytes scopes) except -1:
        """Whether a meter counts in a session that is in these `scopes`."""
        if not 0 < meter < self.known_meters:
            raise IndexError("no such meter")
        return scopes[self.scope_of[meter]] != 0

    cdef int _add_groups(self, Py_ssize_t item, Kind kind, bytes scopes, dict groups) except -1:
        """Mark an item for the rules of variety and the meters of distinct values. `groups` numbers them."""
        cdef int meter
        for number, (attribute, every_value) in enumerate(self.rules):
            values = kind.groups[attribute]
            for value in values if every_value else values[:1]:
                self._add_mark(item, number, groups.setdefault((number, value), len(groups)))
        for meter, value in kind.distinct:
            if self._runs(meter, scopes):
                self.has_distinct = True
                self._add_entry(self.size, meter)
                self._add_mark(item, DISTINCT - meter, groups.setdefault((-meter, value), len(groups)))
        return 0

    cdef inline int _add_entry(self, Py_ssize_t item, int meter) except -1:
        if not 0 < meter < self.known_meters:
            raise IndexError("no such meter")
        self._make_room_for_entries(1)
        self.entry_items[self.page.last_entry] = item
        self.entry_meters[self.page.last_entry] = meter
        self.page.last_entry += 1
        return 0

    cdef int _add_mark(self, int item, int rule, int group) except -1:
        cdef Py_ssize_t place = 3 * self.page.last_mark
        if place + 3 > len(self.marks):
            self.page.marks = self.marks = np.resize(self.marks, 2 * place + 96)
        self.marks[place] = item
        self.marks[place + 1] = rule
        self.marks[place + 2] = group
        self.page.last_mark += 1
        return 0

    cdef _know_meters(self):
        """Take in the meters that the plan has gained, as it does for each new value of `each`."""
        cdef Page page = self.page
        cdef list signal_of = self.meters.signal_of
        self.known_commitments = len(self.meters.commitments)
        if len(signal_of) > len(self.signal_of):
            room = 2 * len(signal_of)
            self.known_meters = self.known_caps = 0
            self.gains_given = None
            self.scope_of = np.zeros(room, np.intc)
            page.signal_of = self.signal_of = np.zeros(room, np.intc)
            page.gains = self.gains = np.zeros(room)
            page.totals = np.zeros(room)
            page.always_counted = self.always_counted = np.zeros(room, np.uint8)
        for meter in range(self.known_meters, len(signal_of)):
            self.signal_of[meter] = signal_of[meter]
            self.scope_of[meter] = self.meters.by_number[meter].scope if meter else 0
        self.known_meters = len(signal_of)
        for meter in self.meters.hard_capped[self.known_caps :]:
            self.always_counted[meter] = True
            self.known_caps += 1

    cdef _set_surface(self, surface, Py_ssize_t before):
        """Take a surface's weights and rules, for a page that follows `before` slots of a feed."""
        cdef Page page = self.page
        if surface is self.surface and before == self.before and page.slots <= len(self.weights):
            return
        self.weights = surface.weights(page.slots, before)
        page.weights = weights = np.array(self.weights, float)
        page.heaviest_first = np.argsort(-weights, kind="stable").astype(np.intc)
        if page.has_seen:
            page.set_seen(np.array(surface.chances(page.slots, before), float))
        page.rules = np.array(surface.rule_numbers, np.intc)
        page.searches = surface.needs_search
        self.rules = tuple([(rule.attribute, rule.every_value) for rule in surface.variety])
        self.surface = surface
        self.before = before
