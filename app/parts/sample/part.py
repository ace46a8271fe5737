"""Log some of the pages that were served, for the pricing job to solve on."""

import random
import time
from collections.abc import Callable
from functools import partial

from app.host.counters import DROPS, SAMPLED
from app.host.shared_memory import SharedMemory
from app.parts.link import HEARTBEAT, Round, is_store_trouble
from app.parts.part import InForce, Part
from app.parts.sample.sampler import Drawn, Sampler
from app.settings import AppSettings
from pacerank import defaults
from pacerank.plan.meters import Meters
from pacerank.ranking.served import ServedPage
from pacerank.sessions.forms import as_json
from pacerank.sessions.learned import columns_of
from pacerank.store.connection import StoreFullError
from pacerank.store.sample import record_of
from pacerank.store.store import Store

_SAMPLES_IN_A_PERIOD = 8  # in a period, all workers together log this many times the sample's size
_LEAST_RATE = 20.0  # sessions logged a second, for all workers together
_MOST_RATE = 400.0


class WorkerSample(Part):
    """The part that samples pages.

    The job lists the *rare* commitments, whose items are on too few pages for a plain sample to
    price them. Pages with a candidate for one go to a second sampler, with its own budget, so that
    all of them can be logged even when most other pages cannot. `rare_meters` are the meters of
    those commitments. `workers` returns the number of the site's workers.
    """

    name = "sample"

    def __init__(
        self, settings: AppSettings, store: Store, shared: SharedMemory, workers: Callable[[], int]
    ) -> None:
        self.rare_meters: frozenset[int] = frozenset()
        self._settings = settings
        self._store = store
        self._shared = shared
        self._workers = workers
        self._common = Sampler(settings.sample_size / 2, random.Random())
        self._rare = Sampler(settings.sample_size / 2, random.Random())
        self._meters: Meters | None = None
        self._drawn_at = time.monotonic()
        self._rare_due = 0.0
        self._fault: Exception | None = None  # the error of the last attempt to log sessions

    def begin(self, in_force: InForce, now: float) -> None:
        self._meters = in_force.meters
        self.rare_meters = frozenset()
        self._rare_due = 0.0

    def read_page(self, served: ServedPage) -> None:
        # `offered` gives the meters that any of the page's candidates counts toward.
        is_rare = self.rare_meters and not self.rare_meters.isdisjoint(served.page.offered())
        sampler = self._rare if is_rare else self._common
        learned = (served.learned, served.meters.plan) if served.learned else None
        sampler.offer(served.body, served.time, served.packed, learned)

    async def flush(self, flush: Round) -> None:
        if (meters := self._meters) is None:
            return
        if drawn := self._draw(meters.plan.calendar.seconds):
            await self._log(flush, drawn)
        elif self._fault:  # a flush with nothing to log does not show that logging works again
            raise self._fault.with_traceback(None)
        if time.monotonic() > self._rare_due:
            await self._follow_rare(flush, meters)

    async def make_room(self, flush: Round) -> None:
        """Halve the stored sample, which is the only data that a full store can spare."""
        dropped = await flush.call(self._store.sample.halve)
        self._shared.cells[DROPS["store_full"]] += dropped

    def _draw(self, period_seconds: float) -> list[Drawn]:
        size = self._settings.sample_size
        scale = max(1.0, size / defaults.SAMPLE_SIZE)
        wanted_rate = _SAMPLES_IN_A_PERIOD * size / period_seconds
        rate = min(scale * _MOST_RATE, max(scale * _LEAST_RATE, wanted_rate))
        now = time.monotonic()
        sessions_allowed = (now - self._drawn_at) * rate / self._workers()
        self._drawn_at = now
        drawn = self._common.draw(sessions_allowed) + self._rare.draw(sessions_allowed)
        return sorted(drawn, key=lambda session: session.time)

    async def _log(self, flush: Round, drawn: list[Drawn]) -> None:
        """Log these sessions. Those that the store does not take are dropped, and counted."""
        cells = self._shared.cells
        self._fault = None
        try:
            logged, pushed_out = await flush.call(partial(self._append, drawn))
        except StoreFullError:
            cells[DROPS["store_full"]] += len(drawn)
            await self.make_room(flush)
            raise
        except Exception as error:
            cells[DROPS["store_down"]] += len(drawn)
            self._fault = None if is_store_trouble(error) else error
            raise
        cells[SAMPLED] += logged
        cells[DROPS["too_large"]] += len(drawn) - logged
        cells[DROPS["over_bound"]] += pushed_out

    def _append(self, drawn: list[Drawn]) -> tuple[int, int]:
        """Write sessions to the store, which blocks.

        It returns how many were logged, and how many older ones were dropped to make room.
        """
        most_bytes = self._settings.sample_bytes
        most_sessions = 4 * self._settings.sample_size
        # No one session may take more than an eighth of the stored sample's bytes.
        fitting = [record for record in map(_record_of, drawn) if len(record) <= most_bytes / 8]
        return len(fitting), self._store.sample.append(fitting, most_sessions, most_bytes)

    async def _follow_rare(self, flush: Round, meters: Meters) -> None:
        """Read the job's list of rare commitments. It is ignored if the plan changed meanwhile."""
        accounts = set(await flush.call(self._store.job_state.rare))
        if meters is self._meters:
            numbered = zip(meters.commitments, meters.amount) if accounts else ()
            self.rare_meters = frozenset(
                number for commitment, number in numbered if commitment.account in accounts
            )
            self._rare_due = time.monotonic() + HEARTBEAT


def _record_of(session: Drawn) -> bytes:
    body = as_json(session.body, session.packed)
    learned = columns_of(*session.learned) if session.learned else {}
    return record_of(body, session.time, session.weight, learned)
