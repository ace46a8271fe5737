"""Log each served page and each counted event. A worker has this part only under `--page-log`."""

import random
from collections.abc import Sequence
from pathlib import Path

from app.host.counters import PAGE_LOG_DROPS, PAGE_LOG_WRITTEN
from app.host.shared_memory import SharedMemory
from app.parts.link import Round
from app.parts.part import Part
from app.settings import AppSettings
from pacerank.page_log.folder import Folder, Retention
from pacerank.page_log.format import new_page_id
from pacerank.page_log.recorder import Draft, PageRecorder, event_line
from pacerank.page_log.writer import Writer
from pacerank.ranking.served import VIEW, CountedEvent, Origin, ServedPage
from pacerank.runtime.process import Clock

# Lines are made for several pages at once, which is much quicker than one by one, since the code is
# then in the processor's cache. A batch is this many bytes of requests, which take about a tenth of
# a millisecond.
_AT_A_TIME = 64 << 10


class WorkerPageLog(Part):
    """The part that turns pages and events into lines for the page log's writer."""

    name = "page_log"

    def __init__(
        self, path: str, settings: AppSettings, shared: SharedMemory, clock: Clock
    ) -> None:
        self._shared = shared
        self._share = settings.page_log_share
        self._rng = random.Random()
        self._recorder: PageRecorder | None = None
        # A draft is what is kept of a served page until its line is made.
        self._drafts: list[Draft] = []
        self._drafted = 0  # the bytes of the drafts' requests
        self._fault: Exception | None = None
        self._prices_version = 0  # of the page that was last given an id
        retention = Retention(settings.page_log_age, settings.page_log_bytes)
        folder = Folder(Path(path), retention, self._share, clock)
        self._writer = Writer(folder, settings.flush_every)
        self._writer.start()

    def new_id(self, time: float, prices_version: int) -> bytes:
        """An id for the page that `read_page` gets next.

        It is empty if the page is not to be logged.
        """
        if self._share < 1 and self._rng.random() >= self._share:
            return b""
        self._prices_version = prices_version
        return new_page_id(time, self._rng.getrandbits(64))

    def read_page(self, served: ServedPage) -> None:
        if not served.id:
            return
        recorder = self._recorder
        if recorder is None or recorder.meters is not served.meters:
            recorder = self._recorder = PageRecorder(served.meters)
        self._drafts.append(recorder.draft(served, self._prices_version))
        self._drafted += len(served.body)
        if self._drafted >= _AT_A_TIME:
            self._make_lines()

    def read_events(self, events: Sequence[CountedEvent]) -> None:
        """Log the events.

        Every line is made before any is added, so that `missed_events` counts none that was logged.
        """
        logged = _logged(events)
        lines = [event_line(event, origin) for event, origin in logged]
        self._writer.add(lines, [event.time for event, _ in logged], events=len(lines))

    def missed_page(self, served: ServedPage) -> None:
        if served.id:
            self._writer.miss(served.time, pages=1)

    def missed_events(self, events: Sequence[CountedEvent]) -> None:
        for event, _ in _logged(events):
            self._writer.miss(event.time, events=1)

    async def flush(self, flush: Round) -> None:
        """Hand the waiting pages to the writer, and report its counts and any fault."""
        self._make_lines()
        outcomes = self._writer.take_outcomes()
        cells = self._shared.cells
        cells[PAGE_LOG_WRITTEN] += outcomes["written"]
        for cause, cell in PAGE_LOG_DROPS.items():
            cells[cell] += outcomes[cause]
        if fault := self._fault:
            self._fault = None
            raise fault
        if trouble := self._writer.trouble:
            raise OSError(trouble)

    def close(self) -> None:
        self._make_lines()
        self._writer.close()

    def _make_lines(self) -> None:
        """Turn the drafts into lines.

        If one fails, the others are still logged, and the next flush raises the error.
        """
        lines = []
        times = []
        for draft in self._drafts:
            try:
                lines.append(draft.recorder.line_of(draft))
            except Exception as error:
                self._writer.miss(draft.served.time, pages=1)
                self._fault = error
            else:
                times.append(draft.served.time)
        self._writer.add(lines, times, pages=len(lines))
        self._drafts = []
        self._drafted = 0


def _logged(events: Sequence[CountedEvent]) -> list[tuple[CountedEvent, Origin]]:
    """The events to log, each with its origin.

    A new view of a cached page is not about any item, so it is not logged.
    """
    return [
        (event, origin)
        for event in events
        if (origin := event.origin) and origin.page_id and origin.signal != VIEW
    ]
