"""Put what has been learned of a page's items in place of their predictions.

The *table* is a `Lookup`, with a row of factors for each hashed *key*. A key stands for an item,
for a value of an attribute, or for an *effect*, which is a factor that depends on the page: that of
an audience, of an audience's taste, or of a `varying` attribute (see docs/learning.md).
"""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.math cimport exp, log, lround, powf
from libc.stdint cimport int16_t, uint32_t, uint64_t
from libc.string cimport memcpy

from pacerank.core.candidates cimport Candidates
from pacerank.core.item_kind cimport Kind
from pacerank.core.lookup cimport FACTORS, LIKENESS, OFFERS, Lookup
from pacerank.core.phrases cimport mixed

import numpy as np


cdef extern from *:
    void prefetch "__builtin_prefetch"(const void*) noexcept nogil


cdef enum:
    CHECKED_ONE_IN = 16  # one known candidate in this many is checked for changed attributes
    MOST_NEWCOMERS = 20_000  # the most items that may wait to be described to the job
    MOST_SIGNALS = 8
    KINDS_REMEMBERED = 128  # the kinds whose effects are cached on one page; a power of two
    STEPS = 64  # a receipt holds a prediction's logarithm in steps of 1/64
    NO_STEPS = -32768  # in a receipt, this means that there was no prediction

# A signal's four factors in an item's row of the table. PLAIN is the value of an item that has no
# prediction, and CORRECTED multiplies a prediction raised to POWER. Each BONUS is the share of that
# value which exploring adds. An effect's row has its factor first, and its hope (below) third.
cdef enum:
    PLAIN, PLAIN_BONUS, CORRECTED, CORRECTED_BONUS

# A signal's settings in the table.
cdef enum:
    COLUMN, IS_CHANGED, POWER, EXPLORING_WEIGHT, LEAST, GREATEST

LOG_STEPS = STEPS
NO_PREDICTION = NO_STEPS


# The product of the effects on one kind of item on one page. By signal, it has the factor and then
# the *hope*, which is what exploring multiplies that by.
cdef struct KindEffects:
    void* kind
    double[2 * MOST_SIGNALS] factors


cdef inline uint64_t _key_in(bytes keys, Py_ssize_t place) noexcept:
    """The key at this place among some packed keys of 8 bytes each."""
    cdef uint64_t key
    memcpy(&key, PyBytes_AS_STRING(keys) + 8 * place, 8)
    return key


@cython.final
cdef class Correction:
    """Applies learned values to one page, and remembers what was sent. It is reused, as its page is."""

    cdef Lookup lookup
    cdef list kinds
    cdef double[::1] signals, pool
    cdef long long[::1] list_starts
    cdef uint64_t[::1] keys
    cdef Py_ssize_t[::1] places  # each item's row in the table, or -1
    cdef double[::1] sent  # the predictions as they were sent, by [item, signal]
    cdef Py_ssize_t size, stride, slots
    cdef bint has_lists, applies
    cdef bytes audiences
    cdef Py_ssize_t varying
    cdef KindEffects[KINDS_REMEMBERED] by_kind

    def __init__(self):
        self.keys = np.zeros(0, np.uint64)
        self.places = np.zeros(0, np.intp)
        self.sent = np.zeros(0)

    def apply(self, Lookup lookup not None, Candidates page not None, Py_ssize_t slots, bytes audiences,
              Py_ssize_t varying, bint applies):
        """Replace the predictions of a page that has been laid out, including per-slot lists up to `slots`.

        `audiences` has the packed keys of the page's audiences, or is None if the plan learns no
        effects. The first `varying` keys of a kind are those of varying attributes. Unless
        `applies` is true, the values are only worked out, and the page keeps its predictions.

        Returns, as packed doubles, each item's value of each learned signal and then what exploring
        adds.
        """
        cdef Py_ssize_t count = lookup.signals
        cdef Py_ssize_t item, signal, place
        # The audiences' effects on all items: by signal, the factor and the hope.
        cdef double[2 * MOST_SIGNALS] levels
        if count > MOST_SIGNALS or lookup.exploration >= page.signal_count:
            raise IndexError("too many signals")
        for signal in range(count):
            if not 0 <= lookup.settings[signal, COLUMN] < page.signal_count:
                raise IndexError("no such signal")
        if page.size > self.keys.shape[0] or page.size * count > self.sent.shape[0]:
            self.keys = np.zeros(2 * page.size, np.uint64)
            self.places = np.zeros(2 * page.size, np.intp)
            self.sent = np.zeros(2 * page.size * count)
        self.lookup = lookup
        self.kinds = page.kinds
        self.signals = page.signals
        self.stride = page.signal_count
        self.has_lists = page.has_lists
        if page.has_lists:
            self.list_starts = page.list_starts
            self.pool = page.pool
        self.size = page.size
        self.slots = slots
        self.audiences = audiences
        self.varying = varying
        self.applies = applies
        for signal in range(2 * count):
            levels[signal] = 1.0
        for place in range(len(audiences) // 8 if audiences is not None else 0):
            self._multiply(_key_in(audiences, place), levels)
        for place in range(KINDS_REMEMBERED if audiences is not None else 0):
            self.by_kind[place].kind = NULL
        for item in range(page.size):
            self.keys[item] = page.key_of(item)
            prefetch(&lookup.table[lookup.home_of(self.keys[item]), 0])
        learned = PyBytes_FromStringAndSize(NULL, 8 * page.size * (count + 1))
        for item in range(page.size):
            self._correct_item(item, levels, PyBytes_AS_STRING(learned) + 8 * item * (count + 1))
        return learned

    def end_exploring(self):
        """Take the bonus for exploring out of a filled page, so that it is not counted as earned."""
        cdef Py_ssize_t item
        for item in range(self.size if self.size and self.lookup.exploration >= 0 else 0):
            self.signals[item * self.stride + self.lookup.exploration] = 0.0

    def note_offers(self, Candidates page not None, dict newcomers not None, bint describes_all=False):
        """Count the page's candidates as offered, and add to `newcomers` those that must be described.

        Those are the unknown items and those whose attributes have changed, or all with
        `describes_all`. `newcomers` has, by key, a list of the id, the values, the offers and the
        predictions.
        """
        cdef Lookup lookup = self.lookup
        cdef Py_ssize_t count = lookup.signals
        cdef Py_ssize_t item, place, signal
        cdef list known, sent
        if page.size != self.size:
            raise ValueError("it is not the page that was corrected")
        lookup.pages += 1
        for item in range(self.size):
            if (place := self.places[item]) >= 0:
                lookup.table[place, OFFERS] += 1
            if place >= 0 and not describes_all:
                if (lookup.pages + item) % CHECKED_ONE_IN:
                    continue
                if lookup.table[place, LIKENESS] == self._kind(item).likeness:
                    continue
            if (known := newcomers.get(key := self.keys[item])) is not None:
                known[2] += place < 0
            elif len(newcomers) < MOST_NEWCOMERS:
                sent = [self.sent[item * count + signal] for signal in range(count)]
                newcomers[key] = [page.id_of(item), self._kind(item).values, int(place < 0), sent]

    def showings(self, list order not None, tuple weights not None):
        """For each item shown its key, and then as doubles each signal's weight and prediction as sent."""
        cdef Py_ssize_t count = self.lookup.signals
        cdef Py_ssize_t slot, signal, item, start
        cdef double weight
        data = PyBytes_FromStringAndSize(NULL, len(order) * (8 + 16 * count))
        cdef char* written = PyBytes_AS_STRING(data)
        if len(order) > min(len(weights), self.slots):
            raise IndexError("no such slot")
        for slot in range(len(order)):
            item = self._checked(order[slot])
            memcpy(written, &self.keys[item], 8)
            for signal in range(count):
                start = self._list(item, signal)
                weight = weights[slot] if start < 0 else self._weight_in_list(start, slot)
                memcpy(written + 8 + 16 * signal, &weight, 8)
                memcpy(written + 16 + 16 * signal, &self.sent[item * count + signal], 8)
            written += 8 + 16 * count
        return data

    def lessons(self, list order not None):
        """What each shown item's receipt carries: its key, and for each signal in 16 bits the logarithm
        of its prediction. Both are little-endian, as on all machines that the core is built for."""
        cdef Py_ssize_t count = self.lookup.signals
        cdef Py_ssize_t signal, item
        cdef int16_t steps
        cdef double sent
        cdef list lessons = []
        for index in order:
            item = self._checked(index)
            lesson = PyBytes_FromStringAndSize(NULL, 8 + 2 * count)
            memcpy(PyBytes_AS_STRING(lesson), &self.keys[item], 8)
            for signal in range(count):
                sent = self.sent[item * count + signal]
                # The limit of -500 keeps the number of steps within 16 bits.
                steps = lround(STEPS * max(-500.0, log(sent))) if sent > 0 else NO_STEPS
                memcpy(PyBytes_AS_STRING(lesson) + 8 + 2 * signal, &steps, 2)
            lessons.append(lesson)
        return lessons

    def circumstances(self, list order not None):
        """For each item shown, the keys of its varying values and then those of the page's audiences."""
        parts = []
        for index in order:
            parts += (self._kind(self._checked(index)).keys[: 8 * self.varying], self.audiences)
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

    cdef inline int _correct_item(self, Py_ssize_t item, const double* levels, char* written) except -1:
        """Correct each signal of an item, and put its values and its bonus in `written`."""
        cdef Py_ssize_t count = self.lookup.signals
        cdef Py_ssize_t place = self.lookup.place_of(self.keys[item])
        cdef Py_ssize_t signal, audience
        cdef float[4] factors
        cdef double[2 * MOST_SIGNALS] with_effects
        cdef const double* effects = levels
        cdef double gain, value
        cdef double exploring = 0.0
        self.places[item] = place = place if self.lookup.key_at(place) else -1
        if self.audiences is not None:
            memcpy(with_effects, self._effects_on_kind(self._kind(item), levels), 16 * count)
            for audience in range(len(self.audiences) // 8):
                self._multiply(_key_in(self.audiences, audience) ^ self.keys[item], with_effects)
            effects = with_effects
        for signal in range(count):
            if place >= 0:
                memcpy(factors, &self.lookup.table[place, FACTORS + 4 * signal], 16)
            else:
                self._of_its_like(self._kind(item).values, signal, factors)
            value = self._correct(item, signal, factors, effects[2 * signal])
            gain = factors[CORRECTED_BONUS if self.sent[item * count + signal] else PLAIN_BONUS]
            if effects[2 * signal + 1] != 1:
                gain = (1 + gain) * effects[2 * signal + 1] - 1
            exploring += self.lookup.settings[signal, EXPLORING_WEIGHT] * gain * max(value, 0.0)
            memcpy(written + 8 * signal, &value, 8)
        memcpy(written + 8 * count, &exploring, 8)
        if self.lookup.exploration >= 0 and self.applies:
            self.signals[item * self.stride + self.lookup.exploration] = exploring
        return 0

    cdef inline double* _effects_on_kind(self, Kind kind, const double* levels) except NULL:
        """The audiences' levels, times the effects of a kind's varying values and their tastes in
        its values.

        The key of a taste is the audience's key XOR the key of the value or the item.
        """
        cdef KindEffects* known = &self.by_kind[mixed(0, <size_t><void*>kind) & (KINDS_REMEMBERED - 1)]
        if known.kind == <void*>kind:
            return known.factors
        cdef Py_ssize_t count = len(kind.keys) // 8
        cdef Py_ssize_t place, audience
        cdef uint64_t key
        known.kind = <void*>kind
        memcpy(known.factors, levels, 16 * self.lookup.signals)
        for place in range(count):
            key = _key_in(kind.keys, place)
            if place < self.varying:
                self._multiply(key, known.factors)
            elif key:
                for audience in range(len(self.audiences) // 8):
                    self._multiply(_key_in(self.audiences, audience) ^ key, known.factors)
        return known.factors

    cdef inline void _multiply(self, uint64_t key, double* factors) noexcept:
        """Multiply each signal's factor and hope by those of one effect, if the table has it."""
        cdef Py_ssize_t place = self.lookup.place_of(key)
        cdef Py_ssize_t signal
        cdef float[4] row
        for signal in range(self.lookup.signals if self.lookup.key_at(place) else 0):
            memcpy(row, &self.lookup.table[place, FACTORS + 4 * signal], 16)
            factors[2 * signal] *= row[0]
            factors[2 * signal + 1] *= row[2]

    cdef inline bint _stays(self, double sent, Py_ssize_t list_start, const double* settings) noexcept:
        """Whether a prediction is kept as sent: the signal is only watched, or it cannot be scaled.
        """
        return not settings[IS_CHANGED] or sent < 0 or (list_start >= 0 and sent < 1e-100)

    cdef int _of_its_like(self, tuple values, Py_ssize_t signal, float* factors) except -1:
        """Write the factors of an item that the table lacks: those of a new item, times those of
        its `values`.
        """
        cdef Lookup lookup = self.lookup
        cdef float[4] of_value
        cdef Py_ssize_t place
        cdef uint64_t key
        memcpy(factors, &lookup.fresh[4 * signal], 16)
        for key in values:
            if key and lookup.key_at(place := lookup.place_of(key)):
                memcpy(of_value, &lookup.table[place, FACTORS + 4 * signal], 16)
                # The limit of 1e37 keeps the product within a float.
                factors[PLAIN] = min(1e37, <double>factors[PLAIN] * of_value[PLAIN])
                factors[CORRECTED] = min(1e37, <double>factors[CORRECTED] * of_value[CORRECTED])
        return 0

    cdef inline double _correct(self, Py_ssize_t item, Py_ssize_t signal, const float* factors,
                                double effect) noexcept:
        """An item's learned value of one signal, which is also put in the page if it `applies`.

        A prediction of 0 means none, and a negative one is left as it is. A per-slot list is scaled
        by the same factor as its first slot.
        """
        cdef const double* settings = &self.lookup.settings[signal, 0]
        cdef Py_ssize_t cell = item * self.stride + <Py_ssize_t>settings[COLUMN]
        cdef Py_ssize_t start = self._list(item, signal)
        cdef Py_ssize_t place
        cdef double sent = self.signals[cell] if start < 0 else self.pool[start]
        cdef double value
        self.sent[item * self.lookup.signals + signal] = sent
        if self._stays(sent, start, settings):
            return sent
        # The power is at most 2, so this fits a float, which is three times as quick.
        if 1e-15 < sent < 1e15:
            value = <double>factors[CORRECTED] * powf(sent, settings[POWER])
        elif sent:
            value = factors[CORRECTED] * exp(settings[POWER] * log(sent))
        else:
            value = factors[PLAIN]
        value = max(settings[LEAST], min(value * effect, settings[GREATEST]))
        if not self.applies:
            return value
        if start < 0:
            self.signals[cell] = value
            return value
        for place in range(start, start + self.slots):
            self.pool[place] = max(-1e150, min(self.pool[place] / sent * value, 1e150))
        return value

    cdef inline double _weight_in_list(self, Py_ssize_t start, Py_ssize_t slot) noexcept:
        """What a list predicts in a slot, over what it predicts in the first."""
        cdef double first = self.pool[start]
        return max(0.0, min(1e3, self.pool[start + slot] / first)) if first > 0 else 0.0

    cdef inline Py_ssize_t _list(self, Py_ssize_t item, Py_ssize_t signal) noexcept:
        """Where an item's per-slot list for a learned signal begins in `pool`, or -1."""
        if not (self.has_lists and self.slots):
            return -1
        cdef Py_ssize_t column = <Py_ssize_t>self.lookup.settings[signal, COLUMN]
        return self.list_starts[item * self.stride + column]

    cdef inline Kind _kind(self, Py_ssize_t item):
        return <Kind?>self.kinds[item]

    cdef Py_ssize_t _checked(self, Py_ssize_t item) except -1:
        if not 0 <= item < self.size:
            raise IndexError("no such item")
        return item
