"""Put what has been learned of a page's items in place of their predictions."""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.math cimport exp, log, lround, powf
from libc.stdint cimport int16_t, uint32_t, uint64_t
from libc.string cimport memcpy

from pacerank.core.lookup cimport FACTORS, LIKENESS, OFFERS, Lookup, key_of

import numpy as np


cdef extern from *:
    void prefetch "__builtin_prefetch"(const void*) noexcept nogil


cdef enum:
    CHECKED_ONE_IN = 16  # known candidates, for attributes that have changed
    MOST_NEWCOMERS = 20_000
    MOST_SIGNALS = 8
    STEPS = 64  # to a unit of a logarithm, in a receipt

LOG_STEPS, NO_PREDICTION = STEPS, -32768


cdef inline uint64_t _key_in(bytes keys, Py_ssize_t place) noexcept:
    cdef uint64_t key
    memcpy(&key, PyBytes_AS_STRING(keys) + 8 * place, 8)
    return key


@cython.final
cdef class Correction:
    """What was looked up for one page. It is used again and again, as its page is."""

    cdef Lookup lookup
    cdef list ids, kinds
    cdef uint64_t[::1] keys
    cdef Py_ssize_t[::1] places  # in the table, or -1
    cdef double[::1] sent, signals, pool
    cdef long long[::1] list_starts
    cdef Py_ssize_t stride, slots
    cdef bint has_lists, applies
    cdef bytes audiences
    cdef Py_ssize_t varying

    def __init__(self):
        self.keys, self.places, self.sent = np.zeros(0, np.uint64), np.zeros(0, np.intp), np.zeros(0)
        self.ids = self.kinds = []

    def apply(self, Lookup lookup not None, list ids not None, list kinds not None, double[::1] signals,
              Py_ssize_t stride, long long[::1] list_starts, double[::1] pool, Py_ssize_t slots,
              bytes audiences, Py_ssize_t varying, bint applies):
        """Change `signals[item, stride]`, and the per-slot lists if there are `list_starts`.

        `audiences` are the page's keys, or None if the plan learns no effects. A kind's first so many
        keys are `varying`. Unless it `applies`, the page keeps its predictions.

        Returns as doubles each item's value of each learned signal, and then what exploring adds.
        """
        cdef Py_ssize_t size = len(ids), count = lookup.signals, item, signal, place
        cdef float[4] own
        cdef double gain, value, exploring
        cdef double[2 * MOST_SIGNALS] levels, effects  # by signal, the factor and the hope
        if count > MOST_SIGNALS:
            raise IndexError("too many signals")
        for signal in range(count):
            if not 0 <= lookup.settings[signal, 0] < stride:
                raise IndexError("no such signal")
        if len(kinds) != size or size * stride > len(signals) or lookup.exploration >= stride:
            raise IndexError("the arrays of the page differ in size")
        if size > len(self.keys) or size * count > len(self.sent):
            self.keys, self.places = np.zeros(2 * size, np.uint64), np.zeros(2 * size, np.intp)
            self.sent = np.zeros(2 * size * count)
        self.lookup, self.ids, self.kinds, self.signals, self.stride = lookup, ids, kinds, signals, stride
        self.has_lists, self.list_starts, self.pool, self.slots = list_starts is not None, list_starts, pool, slots
        self.audiences, self.varying, self.applies = audiences, varying, applies
        for signal in range(2 * count):
            levels[signal] = effects[signal] = 1.0
        for place in range(len(audiences) // 8 if audiences is not None else 0):
            self._multiply(_key_in(audiences, place), levels)
        learned = PyBytes_FromStringAndSize(NULL, 8 * size * (count + 1))
        cdef char* written = PyBytes_AS_STRING(learned)
        for item in range(size):
            self.keys[item] = key_of(ids[item])
            prefetch(&lookup.table[lookup.home_of(self.keys[item]), 0])
        for item in range(size):
            place, exploring = lookup.place_of(self.keys[item]), 0.0
            self.places[item] = place = place if lookup.key_at(place) else -1
            if audiences is not None:
                memcpy(effects, levels, 16 * count)
                self._multiply_by_effects(item, effects)
            for signal in range(count):
                if place >= 0:
                    memcpy(own, &lookup.table[place, FACTORS + 4 * signal], 16)
                else:
                    self._of_its_like(kinds[item].values, signal, own)
                value = self._correct(item, signal, own, effects[2 * signal])
                gain = own[3] if self.sent[item * count + signal] else own[1]
                if effects[2 * signal + 1] != 1:
                    gain = (1 + gain) * effects[2 * signal + 1] - 1
                exploring += lookup.settings[signal, 3] * gain * max(value, 0.0)
                memcpy(written + 8 * (item * (count + 1) + signal), &value, 8)
            memcpy(written + 8 * (item * (count + 1) + count), &exploring, 8)
            if lookup.exploration >= 0:
                signals[item * stride + lookup.exploration] = exploring if applies else 0.0
        return learned

    def end_exploring(self):
        """Once the page is filled, so that exploring is not counted as earned."""
        cdef Py_ssize_t item
        for item in range(len(self.ids) if self.ids and self.lookup.exploration >= 0 else 0):
            self.signals[item * self.stride + self.lookup.exploration] = 0.0

    def note_offers(self, dict newcomers not None, bint describes_all=False):
        """`newcomers` gets, by key, the id, the values, the offers and the predictions of each item that
        is to be described."""
        cdef Lookup lookup = self.lookup
        cdef Py_ssize_t item, place, signal, count = lookup.signals
        cdef list known, sent
        lookup.pages += 1
        for item in range(len(self.ids)):
            if (place := self.places[item]) >= 0:
                lookup.table[place, OFFERS] += 1
            if place >= 0 and not describes_all:
                if (lookup.pages + item) % CHECKED_ONE_IN:
                    continue
                if lookup.table[place, LIKENESS] == <uint32_t>self.kinds[item].likeness:
                    continue
            if (known := newcomers.get(key := self.keys[item])) is not None:
                known[2] += place < 0
            elif len(newcomers) < MOST_NEWCOMERS:
                sent = [self.sent[item * count + signal] for signal in range(count)]
                newcomers[key] = [self.ids[item], self.kinds[item].values, int(place < 0), sent]

    def showings(self, list order not None, tuple weights not None):
        """For each item shown its key, and then as doubles each signal's weight and prediction as sent."""
        cdef Py_ssize_t count = self.lookup.signals, slot, signal, item, start
        cdef double[2] pair
        data = PyBytes_FromStringAndSize(NULL, len(order) * (8 + 16 * count))
        cdef char* written = PyBytes_AS_STRING(data)
        if len(order) > min(len(weights), self.slots):
            raise IndexError("no such slot")
        for slot in range(len(order)):
            item = self._checked(order[slot])
            memcpy(written, &self.keys[item], 8)
            for signal in range(count):
                pair[0], pair[1], start = weights[slot], self.sent[item * count + signal], self._list(item, signal)
                if start >= 0:
                    pair[0] = max(0.0, min(1e3, self.pool[start + slot] / self.pool[start])) if self.pool[start] > 0 else 0
                memcpy(written + 8 + 16 * signal, pair, 16)
            written += 8 + 16 * count
        return data

    def lessons(self, list order not None):
        """What each shown item's receipt carries: its key, and for each signal in 16 bits the logarithm
        of its prediction. Both are little-endian, as on all machines that the core is built for."""
        cdef Py_ssize_t count = self.lookup.signals, signal, item
        cdef int16_t steps
        cdef double sent
        cdef list lessons = []
        for index in order:
            item, lesson = self._checked(index), PyBytes_FromStringAndSize(NULL, 8 + 2 * count)
            memcpy(PyBytes_AS_STRING(lesson), &self.keys[item], 8)
            for signal in range(count):
                sent = self.sent[item * count + signal]
                steps = lround(STEPS * max(-500.0, log(sent))) if sent > 0 else -32768
                memcpy(PyBytes_AS_STRING(lesson) + 8 + 2 * signal, &steps, 2)
            lessons.append(lesson)
        return lessons

    def circumstances(self, list order not None):
        """For each item shown, the keys of its varying values and then those of the page's audiences."""
        parts = []
        for index in order:
            parts += (self.kinds[self._checked(index)].keys[: 8 * self.varying], self.audiences)
        return b"".join(parts)

    def factor_of(self, uint64_t key, Py_ssize_t signal):
        """An effect's factor, which is 1 unless it is in the table."""
        cdef double[2 * MOST_SIGNALS] factors
        if not 0 <= signal < self.lookup.signals:
            raise IndexError("no such signal")
        for other in range(2 * MOST_SIGNALS):
            factors[other] = 1.0
        self._multiply(key, factors)
        return factors[2 * signal]

    def is_changed(self, Py_ssize_t item, Py_ssize_t signal):
        """Whether what was learned took the place of an item's prediction."""
        if not 0 <= signal < self.lookup.signals:
            raise IndexError("no such signal")
        cdef double sent = self.sent[self._checked(item) * self.lookup.signals + signal]
        return not self._stays(sent, self._list(item, signal), &self.lookup.settings[signal, 0])

    cdef inline int _multiply_by_effects(self, Py_ssize_t item, double* factors) except -1:
        """The key of an audience's taste is the audience's and the item's or the value's, combined."""
        cdef bytes keys = self.kinds[item].keys
        cdef Py_ssize_t place, other, count = len(keys) // 8
        cdef uint64_t audience, value
        for place in range(min(self.varying, count)):
            self._multiply(_key_in(keys, place), factors)
        for place in range(len(self.audiences) // 8):
            audience = _key_in(self.audiences, place)
            self._multiply(audience ^ self.keys[item], factors)
            for other in range(self.varying, count):
                value = _key_in(keys, other)
                if value:
                    self._multiply(audience ^ value, factors)
        return 0

    cdef inline void _multiply(self, uint64_t key, double* factors) noexcept:
        cdef Py_ssize_t signal, place = self.lookup.place_of(key)
        cdef float[4] row
        for signal in range(self.lookup.signals if self.lookup.key_at(place) else 0):
            memcpy(row, &self.lookup.table[place, FACTORS + 4 * signal], 16)
            factors[2 * signal] *= row[0]
            factors[2 * signal + 1] *= row[2]

    cdef inline bint _stays(self, double sent, Py_ssize_t list_start, const double* settings) noexcept:
        return not settings[1] or sent < 0 or (list_start >= 0 and sent < 1e-100)

    cdef int _of_its_like(self, tuple values, Py_ssize_t signal, float* own) except -1:
        cdef Lookup lookup = self.lookup
        cdef float[4] factors
        cdef Py_ssize_t place
        cdef uint64_t key
        memcpy(own, &lookup.fresh[4 * signal], 16)
        for key in values:
            if key and lookup.key_at(place := lookup.place_of(key)):
                memcpy(factors, &lookup.table[place, FACTORS + 4 * signal], 16)
                own[0], own[2] = min(1e37, <double>own[0] * factors[0]), min(1e37, <double>own[2] * factors[2])
        return 0

    cdef inline double _correct(self, Py_ssize_t item, Py_ssize_t signal, const float* own,
                                double effect) noexcept:
        """A prediction of 0 is none, and one below that stays. A list is scaled as its first slot is."""
        cdef const double* settings = &self.lookup.settings[signal, 0]
        cdef Py_ssize_t cell = item * self.stride + <Py_ssize_t>settings[0], start = self._list(item, signal), slot
        cdef double sent = self.signals[cell] if start < 0 else self.pool[start], value
        self.sent[item * self.lookup.signals + signal] = sent
        if self._stays(sent, start, settings):
            return sent
        if 1e-15 < sent < 1e15:  # the power is at most 2, and floats are three times as quick
            value = <double>own[2] * powf(sent, settings[2])
        else:
            value = own[2] * exp(settings[2] * log(sent)) if sent else own[0]
        value = max(settings[4], min(value * effect, settings[5]))
        if not self.applies:
            return value
        if start < 0:
            self.signals[cell] = value
        for slot in range(self.slots if start >= 0 else 0):
            self.pool[start + slot] = max(-1e150, min(self.pool[start + slot] / sent * value, 1e150))
        return value

    cdef inline Py_ssize_t _list(self, Py_ssize_t item, Py_ssize_t signal) noexcept:
        if not (self.has_lists and self.slots):
            return -1
        return self.list_starts[item * self.stride + <Py_ssize_t>self.lookup.settings[signal, 0]]

    cdef Py_ssize_t _checked(self, Py_ssize_t item) except -1:
        if not 0 <= item < len(self.ids):
            raise IndexError("no such item")
        return item
