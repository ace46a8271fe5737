"""Lay a decoded request out as a page. This is the one place where the core reads Python objects."""

cimport cython
from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.bytes cimport PyBytes_FromStringAndSize
from cpython.object cimport PyObject
from libc.string cimport memcpy

from pacerank.core.count cimport count
from pacerank.core.fill cimport fill
from pacerank.core.page cimport DISTINCT, FEED_PIN, FREE, LEFT_OUT, PIN, SUNK, Page
from pacerank.core.score cimport overflowing, score, score_cells, yield_of

from types import MemberDescriptorType

import numpy as np

from pacerank.core.codes import METHODS


cdef extern from "structmember.h":
    ctypedef struct PyMemberDef:
        Py_ssize_t offset

    ctypedef struct PyMemberDescrObject:
        PyMemberDef* d_member


@cython.final
cdef class Kind:
    """Items that the plan treats alike.

    `meters` count them, and `distinct` pairs each meter of distinct values with their value. `groups`
    are their values by attribute. `restricting` are those of the meters that have caps or gates, if any.
    `values` are the keys of their values of the attributes that are learned by, and `likeness` sums those.
    `keys` has, as bytes, those of its varying values and then `values`. `labels` has the text of each.
    """

    cdef readonly tuple meters, distinct, values
    cdef readonly dict groups, labels
    cdef readonly bytes keys
    cdef readonly object restricting, likeness

    def __init__(self, tuple meters not None, tuple distinct not None, dict groups not None, restricting,
                 tuple values not None, bytes keys not None, dict labels not None):
        self.keys, self.labels = keys, labels
        self.values, self.likeness = values, sum(values) & 0xFFFFFFFF
        self.meters, self.distinct, self.groups, self.restricting = meters, distinct, groups, restricting


@cython.final
cdef class _Fields:
    """Where a struct keeps its first fields, which is quicker to read than by name."""

    cdef object kind
    cdef Py_ssize_t offsets[260]
    cdef Py_ssize_t count

    cdef int _learn(self, kind) except -1:
        self.kind, self.count = None, 0
        for name in kind.__struct_fields__[:260]:
            member = getattr(kind, name)
            if type(member) is not MemberDescriptorType:
                raise TypeError(f"{name} is not a field of a struct")
            self.offsets[self.count] = (<PyMemberDescrObject*>member).d_member.offset
            self.count += 1
        self.kind = kind
        return 0

    cdef inline object get(self, struct, Py_ssize_t number):
        if type(struct) is not self.kind:
            self._learn(type(struct))
        cdef PyObject* value = NULL
        if number < self.count:
            value = (<PyObject**>(<char*><PyObject*>struct + self.offsets[number]))[0]
        return None if value == NULL else <object>value


cdef class Door:
    """One page after another: `read_items` or `read_columns`, `lay_out`, `score`, `fill` and `count`."""

    cdef Page page
    cdef _Fields item_fields, signal_fields
    cdef object meters, surface, gains_given, limits_given, objective_given
    cdef readonly list ids, kinds, pins
    cdef readonly tuple weights
    cdef list sent
    cdef public bint keeps_sent  # each item's attributes as they came, for `shown_of`
    cdef tuple rules
    cdef Py_ssize_t before, commitments, known, known_caps, pooled, objective_signals, sent_signals, shortest_list
    cdef Py_ssize_t varying
    cdef bint has_objective, has_distinct
    cdef double[::1] signals, pool, gains
    cdef long long[::1] list_starts
    cdef int[::1] signal_of, scope_of, entry_meters, marks
    cdef unsigned short[::1] entry_items
    cdef unsigned char[::1] always_counted

    def __init__(self, meters, Py_ssize_t objective_signals):
        """Some item must have one of the first `objective_signals`, unless that is 0."""
        self.meters, self.objective_signals = meters, objective_signals
        self.sent_signals = len(meters.plan.signals)  # a page may have one more, for exploring
        self.varying = len(meters.plan.learned_varying)
        self.item_fields, self.signal_fields = _Fields(), _Fields()
        self.signal_of, self.scope_of, self.entry_meters, self.marks = np.zeros((4, 0), np.intc)
        self.signals, self.pool, self.gains = np.zeros((3, 0))
        plan = meters.plan
        self.page = Page(np.array(meters.objective), self.signal_of, plan.method == "greedy", plan.prices_by_seen)
        self.ids, self.kinds, self.weights = [], [], ()
        self._know_meters()

    def read_items(self, list items not None, dict by_sent not None, learn):
        """Items are structs of an id, signals, attributes as bytes, and a pin. `by_sent` has the kind of
        some attributes, and `learn` gives those of a list of others."""
        cdef Py_ssize_t index, signal, count = self.sent_signals
        cdef Py_buffer view
        cdef list unknown = [], places = []
        self._start([None] * len(items), [None] * len(items), None)
        self.sent = [] if self.keeps_sent else None
        for index in range(len(items)):
            item = items[index]
            self.ids[index], signals = self.item_fields.get(item, 0), self.item_fields.get(item, 1)
            for signal in range(count):
                self._set_signal(index, signal, self.signal_fields.get(signals, signal))
            PyObject_GetBuffer(self.item_fields.get(item, 2), &view, PyBUF_SIMPLE)
            try:
                sent = PyBytes_FromStringAndSize(<char*>view.buf, view.len)
            finally:
                PyBuffer_Release(&view)
            self.kinds[index] = kind = by_sent.get(sent)
            if self.keeps_sent:
                self.sent.append(sent)
            if kind is None:
                unknown.append(sent)
                places.append(index)
            if (pin := self.item_fields.get(item, 3)) is not None:
                self.pins = self.pins or [None] * len(items)
                self.pins[index] = pin
        for place, kind in zip(places, learn(unknown)) if unknown else ():
            self.kinds[place] = kind

    def read_columns(self, list ids not None, list columns not None, list kinds not None, list pins):
        """A signal's column is a list, None, or little-endian floats of 4 or 8 bytes as bytes."""
        cdef Py_ssize_t index, signal, size = len(ids)
        cdef const char* data
        cdef float single
        cdef double number
        if len(kinds) != size or len(columns) != self.sent_signals or len(pins or ids) != size:
            raise ValueError("the columns differ in length")
        self._start(ids, kinds, pins)
        for signal, column in enumerate(columns):
            if type(column) is not bytes:
                for index in range(size):
                    self._set_signal(index, signal, None if column is None else (<list?>column)[index])
                continue
            data, width = column, 4 if len(column) == 4 * size else 8
            if len(column) != width * size:
                raise ValueError("the columns differ in length")
            self.has_objective |= signal < self.objective_signals
            for index in range(size):
                if width == 4:
                    memcpy(&single, data + 4 * index, 4)
                    number = single
                else:
                    memcpy(&number, data + 8 * index, 8)
                self.signals[index * self.page.signal_count + signal] = number

    def lay_out(self, surface, int slots, first_slot, bytes scopes not None, tuple counters not None):
        """`scopes` has a byte for each scope that is 1 if it runs, and `counters` count the session.

        Returns False if the request is one for the checker to refuse or to sift.
        """
        cdef Page page = self.page
        cdef Kind kind
        cdef Py_ssize_t index, entries = len(counters), marks = 0, before = (first_slot or 1) - 1
        cdef int meter
        page.slots, page.restricted, page.shown = max(0, min(slots, page.size)), False, 0
        if page.size and not (self.has_objective and len(set(self.ids)) == page.size):
            return False
        if self.shortest_list < page.slots:
            return False
        if self.commitments != len(self.meters.commitments):
            self._know_meters()
        self._set_surface(surface, before)
        for kind in self.kinds:
            entries += len((<Kind?>kind).meters) + len(kind.distinct)
        if entries > len(self.entry_meters):
            page.entry_meters = self.entry_meters = np.zeros(2 * entries, np.intc)
            page.entry_items = self.entry_items = np.zeros(2 * entries, np.uint16)
        page.last_entry = page.last_mark = self.has_distinct = 0
        for meter in counters:
            self._add_entry(page.size, meter)
        groups, pinned = {}, set()
        for index in range(page.size):
            kind = <Kind>self.kinds[index]
            for meter in kind.meters:
                if scopes[self.scope_of[meter]]:
                    self._add_entry(index, meter)
            if not (self.rules or kind.distinct or self.pins):
                continue
            for number, (attribute, every_value) in enumerate(self.rules):
                values = kind.groups[attribute]
                for value in values if every_value else values[:1]:
                    self._add_mark(index, number, groups.setdefault((number, value), len(groups)))
            for meter, value in kind.distinct:
                if scopes[self.scope_of[meter]]:
                    self.has_distinct = True
                    self._add_entry(page.size, meter)
                    self._add_mark(index, DISTINCT - meter, groups.setdefault((-meter, value), len(groups)))
            if self.pins and (pin := self.pins[index]) is not None and pin > before:
                if pin in pinned:
                    return False
                pinned.add(pin)
                self._add_mark(index, PIN if first_slot is None else FEED_PIN, pin - 1 - before)
        page.reserve(page.size, page.last_mark)
        return True

    def rank_by(self, objective, int order, unsigned long long luck):
        """For an arm of an experiment: its objective as an array, and one of `codes.ORDERS`."""
        if objective is not self.objective_given:
            if len(objective) != self.page.signal_count + 2:
                raise ValueError("the objective has other signals")
            self.page.ranked_by = self.objective_given = objective
        self.page.ordered_by, self.page.luck = order, luck

    def correct(self, correction, lookup, audiences, bint applies):
        """Put learned values in a page that has been laid out. See `Correction.apply`."""
        lists = self.list_starts if self.page.has_lists else None
        return correction.apply(
            lookup, self.ids, self.kinds, self.signals, self.page.signal_count, lists, self.pool, self.page.slots,
            audiences, self.varying, applies,
        )

    def restrict(self, verdicts):
        """Set each item's standing by `verdicts[kind.restricting]`, and return those, or None if free."""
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
        self.page.standing[index], self.page.restricted = standing, True

    def score(self, list gains not None):
        """`gains` are by meter. Returns an item whose score overflows, or -1."""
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
            page.limits, self.limits_given = np.array(limits or [], float), limits
        if len(totals) < self.known:
            totals += [0.0] * (self.known - len(totals))
        plausible, objective = count(page, 1.0), page.totals[0]
        for entry in range(-1, page.last_entry):
            meter = 0 if entry < 0 else self.entry_meters[entry]
            if page.totals[meter]:
                totals[meter] = <double>totals[meter] + page.totals[meter]
                page.totals[meter] = 0.0
        return objective, plausible

    def shown_of(self, dict by_sent not None, read):
        """For each item shown, what `by_sent` or else `read` makes of its attributes, if they were kept."""
        if self.sent is None:
            return None
        cdef list own = [self.sent[self.page.order[slot]] for slot in range(self.page.shown)]
        cdef Py_ssize_t place
        for place in range(len(own)):
            known = by_sent.get(own[place])
            own[place] = read(own[place]) if known is None else known
        return own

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
        return [self.ids[self.page.order[slot]] for slot in range(self.page.shown)]

    @property
    def method(self):
        return METHODS[self.page.method]

    def yield_of(self, int index, int signal, int slot):
        if not (0 <= index < self.page.size and 0 <= slot < self.page.slots and self._has_signal(signal)):
            raise IndexError("no such item or slot")
        return yield_of(self.page, index, signal, slot)

    cdef bint _has_signal(self, int signal):
        return 0 <= signal < self.page.signal_count + (4 if self.page.has_seen else 2)

    cdef _start(self, list ids, list kinds, list pins):
        cdef Page page = self.page
        cdef Py_ssize_t cells = len(ids) * page.signal_count
        page.size = page.rows = page.slots = page.shown = page.last_entry = page.last_mark = 0
        if len(ids) >= 2**16:
            raise ValueError("too many items")
        if cells > len(self.signals):
            page.signals = self.signals = np.zeros(2 * cells)
            page.list_starts = self.list_starts = np.zeros(2 * cells, np.longlong)
        page.size = page.rows = len(ids)
        self.ids, self.kinds, self.pins, self.sent = ids, kinds, pins, None
        page.has_lists, self.pooled, self.shortest_list = False, 0, 2**31
        self.has_objective = not self.objective_signals

    cdef inline int _set_signal(self, Py_ssize_t index, Py_ssize_t signal, value) except -1:
        cdef Py_ssize_t cell = index * self.page.signal_count + signal
        self.has_objective |= signal < self.objective_signals and value is not None
        self.signals[cell] = 0.0 if value is None or type(value) is list else value
        return self._set_list(cell, value) if type(value) is list else 0

    cdef int _set_list(self, Py_ssize_t cell, list value) except -1:
        if not self.page.has_lists:
            self.page.has_lists = True
            self.list_starts[: self.page.size * self.page.signal_count] = -1
        if self.pooled + len(value) > len(self.pool):
            self.page.pool = self.pool = np.resize(self.pool, 2 * (self.pooled + len(value)))
        self.list_starts[cell] = self.pooled
        self.shortest_list = min(self.shortest_list, len(value))
        for number in value:
            self.pool[self.pooled] = number
            self.pooled += 1
        return 0

    cdef inline int _add_entry(self, Py_ssize_t index, int meter) except -1:
        if not 0 < meter < self.known:
            raise IndexError("no such meter")
        self.entry_items[self.page.last_entry], self.entry_meters[self.page.last_entry] = index, meter
        self.page.last_entry += 1
        return 0

    cdef int _add_mark(self, int index, int rule, int group) except -1:
        cdef Py_ssize_t place = 3 * self.page.last_mark
        if place + 3 > len(self.marks):
            self.page.marks = self.marks = np.resize(self.marks, 2 * place + 96)
        self.marks[place], self.marks[place + 1], self.marks[place + 2] = index, rule, group
        self.page.last_mark += 1
        return 0

    cdef _know_meters(self):
        """Take in the meters that the plan has gained, as it does for each new value of `each`."""
        cdef Page page = self.page
        cdef list signal_of = self.meters.signal_of
        self.commitments = len(self.meters.commitments)
        if len(signal_of) > len(self.signal_of):
            room, self.known, self.known_caps, self.gains_given = 2 * len(signal_of), 0, 0, None
            self.signal_of, self.scope_of = np.zeros((2, room), np.intc)
            self.gains, page.totals = np.zeros((2, room))
            page.always_counted = self.always_counted = np.zeros(room, np.uint8)
            page.signal_of, page.gains = self.signal_of, self.gains
        for meter in range(self.known, len(signal_of)):
            self.signal_of[meter] = signal_of[meter]
            self.scope_of[meter] = self.meters.by_number[meter].scope if meter else 0
        self.known = len(signal_of)
        for meter in self.meters.hard_capped[self.known_caps :]:
            self.always_counted[meter], self.known_caps = True, self.known_caps + 1

    cdef _set_surface(self, surface, Py_ssize_t before):
        cdef Page page = self.page
        if surface is self.surface and before == self.before and page.slots <= len(self.weights):
            return
        self.weights = surface.weights(page.slots, before)
        page.weights = weights = np.array(self.weights, float)
        page.heaviest_first = np.argsort(-weights, kind="stable").astype(np.intc)
        if page.has_seen:
            page.set_seen(np.array(surface.chances(page.slots, before), float))
        page.rules, page.searches = np.array(surface.rule_numbers, np.intc), surface.needs_search
        self.rules = tuple([(rule.attribute, rule.every_value) for rule in surface.variety])
        self.surface, self.before = surface, before
