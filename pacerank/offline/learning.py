"""Run the job's learner beside a replay, on the events of the pages that have been served so far."""

import numpy as np

from pacerank import defaults
from pacerank.arrays import Ints
from pacerank.learning.learner import Learner
from pacerank.learning.report import Learned
from pacerank.learning.wording import in_words
from pacerank.offline.outcomes import Outcomes
from pacerank.offline.timeline import Timeline
from pacerank.ranking.corrector import Corrector
from pacerank.ranking.served import NO_ACCOUNTS, CountedEvent, Lesson

# A round of learning waits for this many pages and this many seconds. Early in the replay, it waits
# only for a tenth of the pages and of the time so far. In thin traffic it runs after `_LONGEST`
# seconds, however few pages have come.
_PAGES = 40
_SECONDS = 60.0
_LONGEST = 1200.0


class Learning:
    """The learner of one replay, whose events come with no delay.

    `corrector` is to be given to the pipeline that serves the pages.
    """

    def __init__(self, timeline: Timeline, outcomes: Outcomes, shown: Ints) -> None:
        self._timeline = timeline
        self._outcomes = outcomes
        self._shown = shown
        self.corrector = Corrector(timeline.meters)
        self._learner = Learner()
        self._times = timeline.times.tolist()
        self._rng = np.random.default_rng(0)
        self._learned = 0  # how many sessions have been learned from

    def report(self) -> dict[str, Learned]:
        report = self._learner.report(self._timeline.plan.learn)
        return {name: in_words(name, learned) for name, learned in report.items()}

    def before(self, session: int) -> None:
        """Learn from the sessions before this one, if it is time to."""
        times = self._times
        pages = session - self._learned
        seconds = times[session] - times[self._learned]
        pages_wanted = min(_PAGES, session / 10)
        seconds_wanted = min(_SECONDS, (times[session] - times[0]) / 10)
        enough = pages >= pages_wanted and seconds >= seconds_wanted
        if pages and (enough or seconds >= _LONGEST):
            self._round(session)

    def _round(self, session: int) -> None:
        """Draw the events of the sessions since the last round, learn from them, and use the result."""
        learn = self._timeline.plan.learn
        # The corrector's notes list the items that it has shown since the last round.
        notes = self.corrector.take_notes()
        time = self._times[session - 1]
        for number, name in enumerate(learn):
            values = self._outcomes.events(name, self._shown, self._learned, session)[2]
            keys, _, sent = (column[values != 0] for column in notes.showings_of(number))
            logs = np.log(sent, out=np.full(len(sent), -np.inf), where=sent > 0)
            circumstances = [b""] * len(keys)
            if notes.circumstances:
                circumstances = list(map(bytes, notes.circumstances.of_showings()[values != 0]))
            # A lesson is what an event tells the learner: its item, its prediction and its page's
            # circumstances, which are the values of `varying` and `when`.
            lessons = (
                Lesson(name, key, log_sent, circumstances=keys_of_page)
                for key, log_sent, keys_of_page in zip(keys.tolist(), logs, circumstances)
            )
            notes.read_events(
                CountedEvent(value, time, NO_ACCOUNTS, lesson)
                for value, lesson in zip(values[values != 0], lessons)
            )
        now = max(time + 1, self._times[session])
        self._learned = session
        self._learner.take(learn, [notes.summed(time, self._rng)], now, defaults.LEARNED_ITEMS)
        if not self._learner.stands_still:
            self.corrector.adopt(self.corrector.lookup_of(self._learner.beliefs(learn)))
