"""The learner that the job and `replay` share: it takes workers' sums, and gives beliefs."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from msgspec import Struct, field

from pacerank.arrays import Floats, Ints
from pacerank.errors import quoted
from pacerank.learning.beliefs import FACTORS, Beliefs
from pacerank.learning.catalogue import Catalogue
from pacerank.learning.evidence import Groups
from pacerank.learning.exposure import Exposure
from pacerank.learning.report import Learned, LearnedItem
from pacerank.learning.signal_learner import SignalLearner
from pacerank.learning.sums import Sums
from pacerank.parsing import iso_time
from pacerank.plan.learn import Learn, by_of
from pacerank.plan.periods import DAY

FORGOTTEN_AFTER = 7 * DAY  # since an item was last a candidate
_LARGEST_LOG = 80.0  # of a factor, which is a float of 32 bits
_FEWEST_JUDGED = 20  # events, before errors are reported


class Learner(Struct):
    """All of its state is in its fields, so a stored copy carries on where it left off.

    There is no `exposure` until the first impression comes.
    """

    catalogue: Catalogue = field(default_factory=Catalogue)
    signals: dict[str, SignalLearner] = {}
    exposure: Exposure | None = None

    def take(self, plan: Mapping[str, Learn], batches: list[Sums], now: float, most: int) -> None:
        """One round. It keeps the `most` items that are offered most often."""
        catalogue = self.catalogue
        self._follow(plan)
        if batches:
            self._rearrange(catalogue.admit([sums.newcomers for sums in batches], now))
        batches = self._as_seen(batches, now)
        groups = self._groups()
        for name, own in self.signals.items():
            for batch in batches:
                time = min(batch.time, now)
                if name in batch.shown:
                    own.note_shown(catalogue, time, batch.shown[name], now)
                if name in batch.events:
                    own.note_events(time, batch.events[name])
            # This comes before the offers are counted, so that it learns by what the pages were ranked by.
            own.learn(catalogue, [groups[attribute] for attribute in own.by], plan[name], now)
        catalogue.count_offers(batches, now)
        if (kept := catalogue.kept(most, FORGOTTEN_AFTER)) is not None:
            catalogue.rearrange(kept)
            self._rearrange(kept)

    @property
    def stands_still(self) -> bool:
        """Whether every feed has broken, so that the beliefs that were last given had better stay."""
        return all(own.silent and own.events for own in self.signals.values())

    def items(self, name: str, keys: list[int] | None, most: int) -> list[LearnedItem]:
        """Those with these keys, or any, with the highest values first."""
        catalogue, own, groups = self.catalogue, self.signals[name], self._groups()
        rows = np.arange(len(catalogue))
        if keys is not None:
            rows = np.intersect1d(rows, catalogue.rows_of(np.array(keys, np.uint64)))
        by = [groups[attribute] for attribute in own.by]
        logs = own.factors(catalogue, by, 1.0, self._awaited)[0][rows]
        events, exposure, sent = own.evidence_of(rows)
        corrected = logs[:, 2] + own.trust * np.log(np.where(sent > 0, sent, 1))
        values = np.exp(np.where(sent > 0, corrected, logs[:, 0]).clip(max=_LARGEST_LOG))
        deviations = np.where(sent > 0, logs[:, 3], logs[:, 1])
        return [
            LearnedItem(
                *(catalogue.ids[rows[n]], name, float(values[n])),
                *(float(values[n] / sent[n]) if sent[n] else None, float(deviations[n])),
                *(float(events[n]), float(exposure[n])),
                iso_time(round(catalogue.first_offered[rows[n]])),
                iso_time(round(catalogue.last_offered[rows[n]])),
            )
            for n in np.argsort(-values, kind="stable")[:most]
        ]

    def beliefs(self, plan: Mapping[str, Learn]) -> Beliefs:
        catalogue, groups = self.catalogue, self._groups()
        starts = np.cumsum([len(catalogue), *(len(own.keys) for own in groups.values())])
        logs = np.zeros((starts[-1] + 1, len(self.signals), FACTORS), np.float32)
        for number, (name, own) in enumerate(self.signals.items()):
            optimism = own.optimism(catalogue) * plan[name].explore
            items, values = own.factors(
                catalogue, [groups[n] for n in own.by], optimism, self._awaited
            )
            logs[: len(catalogue), number], logs[-1, number] = items[:-1], items[-1]
            for attribute, added in zip(own.by, values):
                first = starts[catalogue.by.index(attribute)]
                logs[first : first + len(added), number] = added
        factors = np.exp(logs.clip(-_LARGEST_LOG, _LARGEST_LOG))
        factors[:, :, 1::2] = np.minimum(factors[:, :, 1::2] - 1, 1e6)
        keys = np.concatenate([catalogue.keys, *(own.keys for own in groups.values())])
        likeness = np.zeros(len(keys), np.uint32)
        likeness[: len(catalogue)] = catalogue.values.sum(axis=1).astype(np.uint32)
        trust = [own.trust for own in self.signals.values()]
        rows = np.flatnonzero(keys)  # 0 stands for no value
        return Beliefs(
            list(self.signals), trust, factors[-1], keys[rows], likeness[rows], factors[rows]
        )

    def report(self, plan: Mapping[str, Learn]) -> dict[str, Learned]:
        return {name: self._learned(name, plan[name]) for name in self.signals}

    def _learned(self, name: str, plan: Learn) -> Learned:
        own = self.signals[name]
        judged, as_sent, corrected = own.errors.tolist()
        errors: tuple[float | None, float | None, float | None] = (None, None, None)
        if own.events >= _FEWEST_JUDGED and judged:
            gain = math.expm1(min(50.0, (as_sent - corrected) / judged))
            errors = as_sent / judged, corrected / judged, gain
        model = own.unaided if own.centre is None else own.corrector
        is_seen = self.exposure and self.exposure.coverage.rests_on_impressions
        return Learned(
            *(len(self.catalogue), own.events, *errors, own.trust),
            *(model.half_life(plan.half_life), own.arrivals.delay(0.5), own.silent, plan.watch),
            list(self._warnings(name)),
            "impressions" if is_seen else "pages",
        )

    def _warnings(self, name: str) -> Iterator[str]:
        own, catalogue = self.signals[name], self.catalogue
        if own.silent:
            what = "have stopped coming" if own.events else "have yet to come"
            yield (
                f"Events of {quoted(name)} {what}, so learning stands still. "
                "Each needs a receipt or an item."
            )
        for attribute in own.by if len(catalogue) else ():
            if not catalogue.values[:, catalogue.by.index(attribute)].any():
                yield f"learn.{name}.by: no item has the attribute {quoted(attribute)}."

    def _as_seen(self, batches: list[Sums], now: float) -> list[Sums]:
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

    @property
    def _awaited(self) -> Floats:
        return self.exposure.awaited if self.exposure else np.zeros(len(self.catalogue))

    def _follow(self, plan: Mapping[str, Learn]) -> None:
        self.catalogue.set_by(by_of(plan))
        known, self.signals = self.signals, {}
        for name, settings in plan.items():
            own = self.signals[name] = known.get(name) or SignalLearner()
            if name not in known:
                own.rearrange(np.full(len(self.catalogue), -1))
            own.set_by(list(settings.by))

    def _groups(self) -> dict[str, Groups]:
        return dict(zip(self.catalogue.by, map(Groups.of, self.catalogue.values.T)))

    def _rearrange(self, sources: Ints | None) -> None:
        if sources is not None:
            for own in self.signals.values():
                own.rearrange(sources)
            if self.exposure:
                self.exposure.rearrange(sources)
