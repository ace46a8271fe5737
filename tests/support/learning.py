"""A site in this process that learns: pages go through the pipeline, and sums to the learner."""

import math
from collections import Counter

import numpy as np

from pacerank import Plan
from pacerank.core import lookup
from pacerank.learning.learner import Learner
from pacerank.ranking.corrector import Corrector
from pacerank.ranking.pipeline import CompiledPlan, Pipeline
from pacerank.sessions.request import Limits, encode

POSITIONS = [1.0, 0.5, 0.25]
LEARNING_PLAN = {"objective": "click", "positions": POSITIONS, "learn": {"click": {}}}


def item(name, chance, sent=None, **attributes):
    return {"id": name, "signals": {"click": sent}, "attributes": attributes, "chance": chance}


class LearningSite:
    """Each round is a minute. An item's `chance` is that of an event in the first slot."""

    def __init__(self, seed=0, most=10_000, plan=None, **learn):
        self.plan = Plan.from_dict(LEARNING_PLAN | {"learn": {"click": learn}} | (plan or {}))
        self.compiled = CompiledPlan(self.plan, Limits())
        self.corrector = Corrector(self.compiled.meters)
        self.pipeline = Pipeline(self.compiled, {}, correct=self.corrector.correct)
        self.learner = Learner()
        self.rng = np.random.default_rng(seed)
        self.now = 2e9
        self.most = most
        self.coming = []  # the time at which each event arrives, and the event
        self.delay = 0.0
        self.value = lambda: 1.0
        self.broken = False
        self.has_receipts = True  # a receipt says which prediction its item was ranked by

    def run(self, items, rounds, pages=30):
        """How often each item led a page. `items` may be a function that makes a page's."""
        leads = Counter()
        for _ in range(rounds):
            for _ in range(pages):
                leads[self.page(items() if callable(items) else items)] += 1
            self.learn()
        return leads

    def page(self, items):
        served = self.pipeline.rank(encode({"items": items}), self.now)
        self.corrector.notes.read_page(served)
        order = served.order
        for shown, weight in zip(map(items.__getitem__, order), POSITIONS):
            if self.rng.random() < shown["chance"] * weight and not self.broken:
                sent = shown["signals"]["click"]
                log_sent = math.log(sent) if sent else -math.inf
                self.event(shown["id"], self.value(), log_sent if self.has_receipts else math.nan)
        return items[order[0]]["id"]

    def event(self, name, value=1.0, log_sent=math.nan):
        self.coming.append(
            (self.now + self.delay, (lookup.key_of(name), 1.0, value, log_sent, self.now))
        )

    def learn(self, seconds=60):
        notes = self.corrector.take_notes()
        if due := [event for time, event in self.coming if time <= self.now]:
            notes.events["click"] = due
        self.coming = [each for each in self.coming if each[0] > self.now]
        sums = notes.summed(self.now, self.rng)
        self.now += seconds
        self.learner.take(self.plan.learn, [sums], self.now, self.most)
        if not self.learner.stands_still:
            self.corrector.adopt(self.corrector.lookup_of(self.learner.beliefs(self.plan.learn)))

    def values(self, items):
        explained = self.pipeline.rank(encode({"items": items}), self.now, explain=True).explain
        return {each.id: each.learned["click"] for each in explained}

    @property
    def report(self):
        return self.learner.report(self.plan.learn)["click"]

    @property
    def items(self):
        return {each.id: each for each in self.learner.items("click", None, self.most)}
