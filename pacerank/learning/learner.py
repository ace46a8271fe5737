"""The learner that the job and `replay` share: it takes workers' sums, and gives beliefs.

Each *value* of a `by` attribute has factors as an item does, which apply to new items that have it.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from msgspec import Struct, field

from pacerank.arrays import Floats, Ints
from pacerank.errors import quoted
from pacerank.learning import effect_report
from pacerank.learning.beliefs import FACTORS, Beliefs
from pacerank.learning.catalogue import Catalogue
from pacerank.learning.effect_learner import EffectLearner
from pacerank.learning.effect_round import EffectRound, with_effects
from pacerank.learning.exposure import Exposure
from pacerank.learning.memory import Memory
from pacerank.learning.report import Learned, LearnedItem
from pacerank.learning.signal_learner import CORRECTED_BONUS, PLAIN_BONUS, SignalLearner
from pacerank.learning.sums import Sums
from pacerank.learning.unsteady import Unsteadiness
from pacerank.parsing import iso_time
from pacerank.plan.learn import Learn, by_of
from pacerank.plan.periods import DAY

FORGOTTEN_AFTER = 7 * DAY  # an item that is no candidate for this long is forgotten
_LARGEST_LOG = 80.0  # the largest logarithm of a factor, which must fit in a float of 32 bits
# The most standard deviations that exploring may add to a taste. It keeps the product of several
# audiences' bonuses finite.
_MOST_OPTIMISM = 10.0
_LARGEST_BONUS = 1e6
_FEWEST_JUDGED = 20  # errors are reported only after this many events


class Learner(Struct):
    """Learns every signal of a plan. All state is in its fields, so a stored copy can carry on.

    `exposure` works out what readers saw from their impressions, and is None until the first
    comes. `effects` are by signal, for a plan with surfaces, `varying` or `when`. `unsteadiness`
    notices a `by` attribute that differs from page to page for one item.
    """

    catalogue: Catalogue = field(default_factory=Catalogue)
    signals: dict[str, SignalLearner] = {}
    exposure: Exposure | None = None
    effects: dict[str, EffectLearner] = {}
    unsteadiness: dict[str, Unsteadiness] = {}  # by attribute

    def take(self, plan: Mapping[str, Learn], batches: list[Sums], now: float, most: int) -> None:
        """Learn from one round's batches. Only the `most` items that are offered most often are kept."""
        catalogue = self.catalogue
        self._follow(plan)
        for attribute, unsteadiness in self.unsteadiness.items():
            unsteadiness.note(catalogue, attribute, batches, now)
        if batches:
            self._rearrange(catalogue.admit([sums.newcomers for sums in batches], now))
        batches = self._as_seen(batches, now)
        batches = self._free_of_effects(plan, batches, now)
        for name, signal in self.signals.items():
            for batch in batches:
                time = min(batch.time, now)
                if name in batch.shown:
                    signal.note_shown(catalogue, time, batch.shown[name], now)
                if name in batch.newcomers.sent:
                    signal.note_offered(catalogue, batch.newcomers.keys, batch.newcomers.sent[name])
                if name in batch.events:
                    signal.note_events(catalogue, time, batch.events[name])
            # Learn before the offers are counted, so that the features are those that ranked the
            # pages.
            signal.learn(catalogue, plan[name], now)
        slowness = max((signal.slowness for signal in self.signals.values()), default=1.0)
        catalogue.count_offers(batches, now, slowness)
        if (kept := catalogue.kept(most, FORGOTTEN_AFTER)) is not None:
            catalogue.rearrange(kept)
            self._rearrange(kept)

    @property
    def stands_still(self) -> bool:
        """Whether the events of every signal have stopped. The last beliefs should then stay in force."""
        return all(signal.silent and signal.has_begun for signal in self.signals.values())

    def items(self, name: str, keys: list[int] | None, most: int) -> list[LearnedItem]:
        """Report on the items with these keys, or on all, up to `most` with the highest values first."""
        catalogue = self.catalogue
        signal = self.signals[name]
        rows = np.arange(len(catalogue))
        if keys is not None:
            rows = np.intersect1d(rows, catalogue.rows_of(np.array(keys, np.uint64)))
        events, exposure, sent = signal.evidence_of(catalogue, rows)
        values = signal.values(catalogue, rows, sent)
        logs = signal.factors(catalogue, rows, 1.0, self._awaited)[:-1]
        deviations = np.where(sent > 0, logs[:, CORRECTED_BONUS], logs[:, PLAIN_BONUS])
        return [
            LearnedItem(
                id=catalogue.ids[rows[place]],
                signal=name,
                value=float(values[place]),
                factor=float(values[place] / sent[place]) if sent[place] else None,
                prediction=float(sent[place]) if sent[place] else None,
                uncertainty=float(deviations[place]),
                events=float(events[place]),
                exposure=float(exposure[place]),
                first_offered=iso_time(round(catalogue.first_offered[rows[place]])),
                last_offered=iso_time(round(catalogue.last_offered[rows[place]])),
            )
            for place in np.argsort(-values, kind="stable")[:most]
        ]

    def beliefs(self, plan: Mapping[str, Learn]) -> Beliefs:
        """Equation 14 for each item, each value of an attribute, and a new item."""
        catalogue = self.catalogue
        keys = np.concatenate(
            [catalogue.keys, *(group.keys for group in catalogue.groups.values())]
        )
        logs = np.zeros((len(keys) + 1, len(self.signals), FACTORS), np.float32)
        for number, name in enumerate(self.signals):
            logs[:, number] = self._log_factors(name, plan[name])
        factors = np.exp(logs.clip(-_LARGEST_LOG, _LARGEST_LOG))
        for bonus in (PLAIN_BONUS, CORRECTED_BONUS):
            factors[:, :, bonus] = np.minimum(factors[:, :, bonus] - 1, _LARGEST_BONUS)
        # A checksum of each item's attributes: the sum of their keys, cut to 32 bits.
        likeness = np.zeros(len(keys), np.uint32)
        likeness[: len(catalogue)] = catalogue.values.sum(axis=1).astype(np.uint32)
        trust = [signal.trust for signal in self.signals.values()]
        rows = np.flatnonzero(keys)  # 0 stands for no value
        beliefs = Beliefs(
            list(self.signals), trust, factors[-1], keys[rows], likeness[rows], factors[rows]
        )
        published = {
            name: effects.published(self._optimism_of_tastes(name, plan[name]))
            for name, effects in self.effects.items()
        }
        return with_effects(beliefs, published)

    def report(self, plan: Mapping[str, Learn]) -> dict[str, Learned]:
        return {name: self._learned(name, plan[name]) for name in self.signals}

    def _log_factors(self, name: str, plan: Learn) -> Floats:
        """The logarithms of one signal's factors: for each item, each value, and last a new item."""
        catalogue = self.catalogue
        signal = self.signals[name]
        optimism = signal.optimism(catalogue) * plan.explore
        of_items = signal.factors(catalogue, slice(None), optimism, self._awaited)
        # Exploring an item pays only if it is offered again, so the bonus of one that has been
        # offered once is scaled by the chance of that (equation 13).
        have_returned = catalogue.have_returned(slice(None))
        chance = (have_returned.sum() + 1) / (len(catalogue) + 1)
        chances = np.append(np.where(have_returned, 1.0, chance), chance)
        for bonus in (PLAIN_BONUS, CORRECTED_BONUS):
            of_items[:, bonus] *= chances
        known = signal.factors_of_values(catalogue)
        of_values = [
            known.get(attribute, np.zeros((len(groups.keys), FACTORS)))
            for attribute, groups in catalogue.groups.items()
        ]
        return np.concatenate([of_items[:-1], *of_values, of_items[-1:]])

    def _learned(self, name: str, plan: Learn) -> Learned:
        signal = self.signals[name]
        # A signal has no centre until a prediction comes, and only the `unaided` model needs none.
        model = signal.unaided if signal.centre is None else signal.corrector
        is_seen = self.exposure and self.exposure.coverage.rests_on_impressions
        learned = Learned(
            items=len(self.catalogue),
            events=signal.events,
            trust=signal.trust,
            half_life=model.half_life(Memory(signal.slowness, plan.half_life)),
            delay=signal.arrivals.delay(0.5),
            silent=signal.silent,
            watch=plan.watch,
            warnings=list(self._warnings(name)),
            rests_on="impressions" if is_seen else "pages",
            has_predictions=signal.centre is not None,
        )
        if effects := self.effects.get(name):
            learned.varying = effect_report.varying_of(effects)
            learned.audiences = effect_report.audiences_of(effects, self._id_of)
            learned.warnings += effect_report.warnings_of(effects, name)
        errors = effects.loss.added_to(signal.errors) if effects else signal.errors
        judged, as_sent, corrected = errors.tolist()
        if signal.events >= _FEWEST_JUDGED and judged:
            learned.error_as_sent = as_sent / judged
            learned.error_corrected = corrected / judged
            learned.improvement = math.expm1(min(50.0, (as_sent - corrected) / judged))
        return learned

    def _warnings(self, name: str) -> Iterator[str]:
        catalogue = self.catalogue
        signal = self.signals[name]
        if signal.silent:
            what = "have stopped coming" if signal.has_begun else "have yet to come"
            yield (
                f"Events of {quoted(name)} {what}, so learning stands still. "
                "Each needs a receipt or an item."
            )
        for attribute in signal.by:
            if len(catalogue) and not catalogue.groups[attribute].keys.any():
                yield f"learn.{name}.by: no item has the attribute {quoted(attribute)}."
            elif self.unsteadiness.get(attribute, Unsteadiness()).is_unsteady:
                yield (
                    f"learn.{name}.by: {quoted(attribute)} differs from page to page for one item, "
                    "so nothing is learned from it. Move it to varying."
                )

    def _as_seen(self, batches: list[Sums], now: float) -> list[Sums]:
        """The batches, with what readers saw in place of what was ranked, once impressions come."""
        if self.exposure is None:
            surfaces = (sums for batch in batches for sums in (batch.surfaces or {}).values())
            if not any(len(sums.impressions.keys) for sums in surfaces):
                return batches
            self.exposure = Exposure.of(self.catalogue)
        coverage = self.exposure.coverage
        had_begun = coverage.has_begun
        batches = self.exposure.restated(self.catalogue, list(self.signals), batches, now)
        if coverage.has_begun and not had_begun:
            for signal in self.signals.values():
                signal.rescale_exposure(coverage.usual_reach)
        return batches

    def _free_of_effects(
        self, plan: Mapping[str, Learn], batches: list[Sums], now: float
    ) -> list[Sums]:
        """Learn each signal's effects, and return the batches with those effects allowed for."""
        if any(batch.circumstances for batch in batches):
            self.effects = {name: self.effects.get(name, EffectLearner()) for name in plan}
        self.effects = {name: self.effects[name] for name in plan if name in self.effects}
        for name, effects in self.effects.items():
            effects.follow(plan[name], now)
            effect_round = EffectRound(
                name, effects, self.signals[name], self.catalogue, self.exposure
            )
            batches = effect_round.run(plan[name], batches, now)
        return batches

    def _optimism_of_tastes(self, name: str, plan: Learn) -> float:
        """The standard deviations that exploring adds to a taste: b of equation 13, within a limit."""
        return min(self.signals[name].optimism(self.catalogue) * plan.explore, _MOST_OPTIMISM)

    def _id_of(self, key: int) -> str | None:
        (row,) = self.catalogue.rows_of(np.array([key], np.uint64)).tolist()
        return self.catalogue.ids[row] if row >= 0 else None

    @property
    def _awaited(self) -> Floats:
        """By item, the exposure that was ranked and whose impressions are still awaited."""
        return self.exposure.awaited if self.exposure else np.zeros(len(self.catalogue))

    def _follow(self, plan: Mapping[str, Learn]) -> None:
        """Add and drop signals and attributes, so that they are those of the plan."""
        self.catalogue.set_by(by_of(plan))
        self.unsteadiness = {
            attribute: self.unsteadiness.get(attribute) or Unsteadiness()
            for attribute in self.catalogue.by
        }
        for name in plan.keys() - self.signals.keys():
            self.signals[name] = SignalLearner()
            self.signals[name].rearrange(np.full(len(self.catalogue), -1))
        self.signals = {name: self.signals[name] for name in plan}
        for name, signal in self.signals.items():
            signal.set_by(list(plan[name].by))

    def _rearrange(self, sources: Ints | None) -> None:
        """Move each row to follow the catalogue. `sources` is None if nothing moved."""
        if sources is not None:
            for signal in self.signals.values():
                signal.rearrange(sources)
            if self.exposure:
                self.exposure.rearrange(sources)
