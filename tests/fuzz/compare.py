"""Hold the quick reader against the careful one. What the quick one takes must give the same page."""

import random
from collections import Counter

from pacerank import InputError, Plan
from pacerank.ranking.corrector import Corrector
from pacerank.ranking.pipeline import CompiledPlan, Pipeline
from pacerank.ranking.shown import ShownReader, unpicked
from pacerank.sessions.check import checked_body
from pacerank.sessions.request import Limits
from tests.fuzz.bodies import Writer, mutated

MUTATIONS = 49  # of each body that is written
PLAN = {
    "objective": "dwell",
    "positions": [1.0, 0.5, 0.25],
    "surfaces": {
        "article": {"positions": [1.0, 0.5], "variety": {"attribute": "tags", "at_most": 1}}
    },
    "signals": {"click": {"at_least": 0, "at_most": 100}, "ranged": {"at_most": 100}},
    "receipts": True,
    "commitments": [
        {"name": "a", "signal": "click", "where": {"publisher": ["A", "é", 7]}, "at_least": 1},
        {"name": "b", "signal": "шанс", "where": {"age": {"below": 24}}, "at_least": 1},
        {"name": "c", "signal": 'a"b', "where": {"age": [2.5, 7]}, "at_least": 1},
        {"name": "d", "signal": "impression", "where": {"раздел": "😀"}, "at_least": 1},
    ],
}
PLANS = [PLAN, PLAN | {"bad_items": "skip", "learn": {"click": {"by": ["publisher"]}}}]


class Declined(Exception):
    pass


class QuickOnly(Pipeline):
    def _read_carefully(self, page, body, packed):
        raise Declined


class Readers:
    def __init__(self, plan):
        self.compiled = CompiledPlan(Plan.from_dict(plan), Limits(items=40))
        correct = Corrector(self.compiled.meters).correct if "learn" in plan else None
        self.quick = QuickOnly(self.compiled, {"a": 5.0}, correct=correct)
        self.shown = ShownReader(self.compiled.plan)
        self.page = self.compiled.new_page()
        careful = CompiledPlan(self.compiled.plan, self.compiled.limits)
        careful.decoder.read_quickly = lambda page, body, packed: None
        correct = Corrector(careful.meters).correct if "learn" in plan else None
        self.careful = Pipeline(careful, {"a": 5.0}, correct=correct)

    def compare(self, body, packed):
        """Returns whether the quick reader took the body. One that it declines goes to the careful one."""
        self.compiled.spare_pages[:] = [self.page]
        try:
            quick = self._outcome(self.quick, body, packed)
        except Declined:
            return False
        careful = self._outcome(self.careful, body, packed)
        assert quick == careful, f"{body!r}\nquick:   {quick}\ncareful: {careful}"
        return True

    def _outcome(self, pipeline, body, packed):
        """The result as text, which tells 1 from 1.0 and 0.0 from -0.0."""
        try:
            served = pipeline.rank(body, 0.0, packed=packed)
        except InputError as error:
            return str(error)
        page = served.page
        request = page.request
        shown = self.shown.read(served)
        time = float(request.time) if isinstance(request.time, int) else request.time
        facts = [
            page.ids,
            page.pins,
            [page.signals_of(item, len(served.order)) for item in range(page.size)],
            [(kind.meters, kind.groups, kind.values) for kind in page.kinds],
            served.ranking,
            served.skipped,
            served.learned,
            shown.lessons,
            [sorted(unpicked(attributes).items()) for attributes in shown.attributes],
            [request.session_id, request.slots, request.surface, request.context, time],
            [request.first_slot, str(request.reader), request.max_views],
        ]
        if served.skipped:
            kept, skipped = checked_body(served.body, served.packed, self.compiled.plan, Limits())
            facts.append(
                [(item.id, item.signals, item.attributes, item.pin) for item in kept.items]
            )
            facts.append(skipped)
        return repr(facts)


def fuzz(seed, count):
    """Raises AssertionError at the first difference. Returns how many bodies of each sort there were."""
    rng = random.Random(seed)
    every = list(map(Readers, PLANS))
    sorts = Counter()
    for _ in range(count // (1 + MUTATIONS)):
        packed = rng.random() < 0.35
        readers = rng.choice(every)
        body = Writer(rng, packed, rng.choice([0, 0, 0.01, 0.05])).body()
        for variant in [body] + [mutated(body, rng) for _ in range(MUTATIONS)]:
            was_taken = readers.compare(variant, packed)
            sorts["MessagePack" if packed else "JSON", "taken" if was_taken else "declined"] += 1
    return sorts
