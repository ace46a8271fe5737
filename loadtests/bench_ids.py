"""What an event with an id costs Redis when it holds a full 48 hours of them, beside an empty Redis.

Claiming that many ids would take an hour, so the full table is written directly, with random fingerprints.
The ids that are timed go through the store's own code. It takes about 3 GB of memory.
"""

import json
import math
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

import numpy as np
import redis
from numpy.typing import NDArray

from loadtests.row import Row, duration
from pacerank.store import id_table
from pacerank.store.claims import Batch, Outcome
from pacerank.store.event_ids import EventId
from pacerank.store.store import Store
from pacerank_cli.embedded import valkey_server

_MEMORY = 48 * 3600
_HELD = 2_000 * _MEMORY
_IN_A_BATCH = 400  # one worker's flush, at 2,000 a second
_BATCHES = 25  # in a round
_ROUNDS = 7
_BUCKETS_AT_A_TIME = 4_096
_SET = b"*5\r\n$3\r\nSET\r\n$%d\r\n%b\r\n$%d\r\n%b\r\n$4\r\nEXAT\r\n$10\r\n%d\r\n"


class _Server:
    def __init__(self, socket: Path) -> None:
        self.client = redis.Redis(unix_socket_path=str(socket), socket_timeout=60)
        self.store = Store(f"unix://{socket}", timeout=60)
        self._serial = 0

    def seconds_for_each(self, round_: int, expected: Outcome) -> float:
        """Redis's processor time, with its reading of the request, for each id of this round."""
        before = self._busy()
        for number in range(_BATCHES):
            ids = [EventId("click", f"{round_}-{number}-{n}") for n in range(_IN_A_BATCH)]
            self._serial += 1
            outcomes = self.store.claims.claim(
                Batch("bench", self._serial, ids), _MEMORY, time.time()
            )
            if outcomes != [expected] * _IN_A_BATCH:
                raise RuntimeError(f"not every id was taken as {expected.name}")
        return (self._busy() - before) / (_BATCHES * _IN_A_BATCH)

    def _busy(self) -> float:
        used = self.client.info("cpu")
        return float(used["used_cpu_user"] + used["used_cpu_sys"])


def rows() -> Iterator[Row]:
    """The embedded Valkey has the C library's allocator, and Redis is usually built with jemalloc."""
    if installed := shutil.which("redis-server"):
        yield from _rows_of("Redis", installed)
    yield from _rows_of("Embedded Valkey", str(valkey_server()))


def _rows_of(name: str, program: str) -> Iterator[Row]:
    """The table is as full as it gets before it grows, so the new ids also pay for splitting buckets."""
    with _server(program) as full, _server(program) as empty:
        _fill(full)
        size = full.client.info("memory")["used_memory"] / _HELD
        for kind, expected in (("a new id", Outcome.NEW), ("a repeated id", Outcome.REPEAT)):
            rounds = [
                [server.seconds_for_each(number, expected) for server in (full, empty)]
                for number in range(_ROUNDS)
            ]
            ours, baseline = map(median, zip(*rounds))
            work = f"{name}'s time for {kind}, with {_HELD:,} made-up ones held"
            from_empty = f"from empty: {duration(baseline)}"
            yield Row(work, duration(ours), from_empty, ours / baseline, 2, True)
    work = f"{name}'s memory for each of those held"
    yield Row(work, f"{size:.1f} bytes", "20 bytes", size / 20, 1, True)


@contextmanager
def _server(program: str) -> Iterator[_Server]:
    """A server without persistence, since its file would take 3 GB of the disk."""
    with tempfile.TemporaryDirectory() as folder:
        socket = Path(folder, "socket")
        command = [program, "--port", "0", "--unixsocket", str(socket), "--save", ""]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
            try:
                while not socket.exists() and process.poll() is None:
                    time.sleep(0.05)
                yield _Server(socket)
            finally:
                process.kill()


def _fill(server: _Server) -> None:
    """Write the table as steady traffic leaves it, in the middle of its newest generation."""
    span = _MEMORY // id_table.GENERATIONS
    shares = np.array([1.0] * id_table.GENERATIONS + [0.5])
    shares /= shares.sum()
    first_end = int(time.time()) + span // 2
    generations = [
        {"tag": number + 1, "ends": first_end + number * span, "count": math.ceil(share * _HELD)}
        for number, share in enumerate(shares)
    ]
    size = _HELD // id_table.IDS_IN_A_BUCKET
    state = {"size": size, "tag": len(generations), "generations": generations}
    key = server.store.connection.key
    server.client.set(key(id_table.STATE), json.dumps(state))

    ends = first_end + id_table.GENERATIONS * span
    connection = server.client.connection_pool.get_connection()
    connection.send_command("CLIENT", "REPLY", "OFF")
    for numbers, buckets in _made_up_buckets(size, shares):
        keys = (key(id_table.key_of_bucket(number)).encode() for number in numbers)
        commands = (
            _SET % (len(name), name, len(bucket), bucket.data, ends)
            for name, bucket in zip(keys, buckets)
        )
        connection.send_packed_command([b"".join(commands)])
    connection.send_command("CLIENT", "REPLY", "ON")
    connection.read_response()
    if server.client.dbsize() != size + 1:
        raise RuntimeError("the table was not written whole")


def _made_up_buckets(
    size: int, shares: NDArray[np.float64]
) -> Iterator[tuple[range, NDArray[np.uint8]]]:
    """Runs of buckets of one length. One that is yet to be split holds twice as many ids as the others."""
    random = np.random.default_rng(0)
    half = id_table.half_of(size)
    for first in range(0, size, _BUCKETS_AT_A_TIME):
        numbers = range(first, min(first + _BUCKETS_AT_A_TIME, size))
        is_split = not size - half <= first < half
        count = int(random.poisson(_HELD / (2 * half if is_split else half)))
        room = int(random.integers(id_table.ROOM + 1))
        shape = (len(numbers), count + room, id_table.ENTRY_BYTES)
        words = random.bit_generator.random_raw(math.prod(shape) // 8 + 1)
        entries = np.asarray(words).view(np.uint8)[: math.prod(shape)].reshape(shape)
        tags = np.arange(1, len(shares) + 1)
        entries[:, :count, -1] = np.repeat(tags, random.multinomial(count, shares))
        entries[:, count:] = 0
        yield numbers, entries.reshape(len(numbers), -1)
