"""The pricing job's stored state: its lease, its memory and its last report.

The job can work all of it out again. So to a reader, a record that cannot be read counts as none.
"""

from contextlib import suppress
from typing import NamedTuple, TypeVar

from pacerank.delivery.projection import JobReport, TracePoint
from pacerank.store.connection import Connection
from pacerank.store.records import DamagedError, UnreadableError, naming, pack, unpack

T = TypeVar("T")
TRACE_LENGTH = 240  # the most points in the trace, a list of recent deliveries and prices
LEASE = "job:lease"
MEMORY = "job:memory"  # what the pricing policy has learned in earlier runs
_OUTLOOK = "job:outlook"  # the last report
_TRACE = "job:trace"
_PLAUSIBLE = "job:plausible"  # the largest plausible value of each signal
_RARE = "job:rare"  # the accounts that few pages count toward

# A lease that is not a string, or that would never expire, is damaged, and any job may take it.
# ARGV: the job's name, and the milliseconds for which it wants the lease, or 0 to give it up.
_LEASE = """#!lua flags=allow-oom
local holder = redis.pcall('GET', KEYS[1])
if type(holder) == 'string' and holder ~= ARGV[1] and redis.call('TTL', KEYS[1]) ~= -1 then return 0 end
if ARGV[2] == '0' then return redis.call('DEL', KEYS[1]) end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return 1
"""

# KEYS: the lease, the memory, the report and the trace. ARGV: the job's name, and a record for each
# of the other three keys. An empty record is not written.
_SAVE = f"""#!lua flags=allow-oom
if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end
for n = 2, 3 do
  if ARGV[n] ~= '' then redis.call('SET', KEYS[n], ARGV[n]) end
end
if ARGV[4] ~= '' then
  redis.call('RPUSH', KEYS[4], ARGV[4])
  redis.call('LTRIM', KEYS[4], -{TRACE_LENGTH}, -1)
end
return 1
"""

_SET = """#!lua flags=allow-oom
redis.call('SET', KEYS[1], ARGV[1], 'EX', ARGV[2])
"""

_POINTS = """#!lua flags=no-writes
return redis.call('LRANGE', KEYS[1], -ARGV[1], -1)
"""


class Findings(NamedTuple):
    """What `mend` found.

    `damaged` are the keys that it deleted. `later` has the error for each key that a later release
    wrote.
    """

    damaged: list[str]
    later: dict[str, str]


class JobState:
    """Reads and writes the job's keys in the store."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._later: dict[str, str] = {}  # as `mend` last found it

    def lease(self, holder: str, seconds: float) -> bool:
        """Take or extend the right to price, unless another job has it. 0 seconds gives it up."""
        return bool(self._connection.run(_LEASE, [LEASE], holder, int(seconds * 1000)))

    def mend(self, kind_of_memory: type) -> Findings:
        """Delete the damaged records. Those of a later release are kept, and never overwritten."""
        kinds: dict[str, type] = {
            MEMORY: kind_of_memory,
            _OUTLOOK: JobReport,
            _TRACE: TracePoint,
            _PLAUSIBLE: dict[str, float],
            _RARE: list[str],
        }
        findings = Findings([], {})
        for key, kind in kinds.items():
            try:
                self._read(key, kind)
            except DamagedError:
                self._connection.delete(key)
                findings.damaged.append(key)
            except UnreadableError as error:
                findings.later[key] = str(error)
        self._later = findings.later
        return findings

    def save(
        self, holder: str, memory: object, report: JobReport, point: TracePoint | None
    ) -> bool:
        """Store the results of a run. If the lease is lost, store nothing and return False."""
        records = {MEMORY: memory, _OUTLOOK: report, _TRACE: point}
        packed = [
            b"" if record is None or key in self._later else pack(record)
            for key, record in records.items()
        ]
        return bool(self._connection.run(_SAVE, [LEASE, *records], holder, *packed))

    def memory(self, kind: type[T]) -> T | None:
        return self._read_or_none(MEMORY, kind)

    def report(self, strict: bool = False) -> JobReport | None:
        """The job's last report. If `strict`, one that cannot be read raises UnreadableError."""
        read = self._read if strict else self._read_or_none
        return read(_OUTLOOK, JobReport)

    def set_signal_limits(self, limits: dict[str, float], seconds: float) -> None:
        """Store each signal's largest plausible value. Workers keep larger ones out of the ledger.

        The limits expire, so that a stopped job leaves no stale ones.
        """
        self._set(_PLAUSIBLE, limits, seconds)

    def signal_limits(self) -> dict[str, float]:
        return self._read_or_none(_PLAUSIBLE, dict[str, float]) or {}

    def set_rare(self, accounts: list[str], seconds: float) -> None:
        """Store the accounts whose pages are to be sampled more often. The list expires too."""
        self._set(_RARE, accounts, seconds)

    def rare(self) -> list[str]:
        return self._read_or_none(_RARE, list[str]) or []

    def trace(self) -> list[TracePoint]:
        points = []
        with suppress(DamagedError):
            for data in self._connection.run(_POINTS, [_TRACE], TRACE_LENGTH):
                with suppress(UnreadableError):
                    points.append(unpack(data, TracePoint))
        return points

    def _set(self, key: str, record: object, seconds: float) -> None:
        if key not in self._later:
            self._connection.run(_SET, [key], pack(record), int(seconds))

    def _read(self, key: str, kind: type[T]) -> T | None:
        """Read one record. For the trace, that is its last point."""
        with naming(key):
            if key == _TRACE:
                data = next(iter(self._connection.run(_POINTS, [key], 1)), None)
            else:
                data = self._connection.get(key)
            return None if data is None else unpack(data, kind)

    def _read_or_none(self, key: str, kind: type[T]) -> T | None:
        try:
            return self._read(key, kind)
        except UnreadableError:
            return None
