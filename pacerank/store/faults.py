"""What each worker and job says is broken in it, for the status of the whole site."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress

from msgspec import Struct

from pacerank.store.connection import Connection
from pacerank.store.records import UnreadableError, pack, unpack

_KEY = "faults"
LAPSES_AFTER = 15.0  # seconds, so that the faults of a process that has died go with it
_MOST_CAUSES = 3  # that are shown for one part
_KEPT = 3600  # seconds after the last report of any process

# ARGV: a process, its report or nothing, then the processes whose reports have lapsed.
_REPORT = f"""#!lua flags=allow-oom
if type(redis.pcall('HDEL', KEYS[1], ARGV[1], unpack(ARGV, 3))) == 'table' then
  redis.call('DEL', KEYS[1])  -- it is not a hash
end
if ARGV[2] ~= '' then
  redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
  redis.call('EXPIRE', KEYS[1], {_KEPT})
end
"""

_READ = """#!lua flags=no-writes
local fields = redis.pcall('HGETALL', KEYS[1])
return fields.err and {} or fields
"""


class _Report(Struct):
    time: float
    faults: dict[str, str]


class StoredFaults:
    """The hash in which each process lists its broken parts."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._well: set[str] = set()  # the processes that are known to have no entry

    def report(self, process: str, faults: Mapping[str, str], now: float) -> None:
        """Replace this process's entry. While nothing is broken, that costs no call to the store."""
        if not faults and process in self._well:
            return
        self._well.discard(process)
        record = pack(_Report(now, dict(faults))) if faults else b""
        lapsed = [name for name, report in self._reports().items() if _has_lapsed(report, now)]
        self._connection.run(_REPORT, [_KEY], process, record, *lapsed)
        if not faults:
            self._well.add(process)

    def read(self, now: float) -> dict[str, str]:
        """The cause of each broken part. If processes give different causes, a few are joined."""
        causes: dict[str, set[str]] = defaultdict(set)
        for report in self._reports().values():
            if not _has_lapsed(report, now):
                for name, cause in report.faults.items():
                    causes[name].add(cause)
        return {name: "; ".join(sorted(causes[name])[:_MOST_CAUSES]) for name in sorted(causes)}

    def _reports(self) -> dict[bytes, _Report]:
        fields = self._connection.run(_READ, [_KEY])
        reports = {}
        for process, data in zip(fields[::2], fields[1::2]):
            with suppress(UnreadableError):
                reports[process] = unpack(data, _Report)
        return reports


def _has_lapsed(report: _Report, now: float) -> bool:
    return now - report.time > LAPSES_AFTER
