"""Share counters and the newest snapshot among one host's workers, through mapped files.

Counters are plain cells, so a request pays for no lock, and any worker can report them all. The
snapshot is here so that a client who moves between workers never sees an older version.
"""

import fcntl
import hashlib
import mmap
import multiprocessing
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from pacerank.store.records import pack, unpack
from pacerank.store.snapshot import Snapshot

FOLDER_VARIABLE = "PACERANK_BOARD"
SUPERVISOR_VARIABLE = "PACERANK_SUPERVISOR"


class SharedMemory:
    """One worker's access to the files that the host's workers share.

    A worker takes the first file of counters that no other has locked, and counts on from its
    values. So the sums never fall when a worker dies, and the files do not pile up.
    """

    def __init__(self, cells: int) -> None:
        given = os.environ.get(FOLDER_VARIABLE)
        self._folder = Path(given) if given else _shared_with_siblings()
        # A live supervisor removes the folder itself.
        self._supervisor = int(os.environ.get(SUPERVISOR_VARIABLE, -1))
        self._cells = cells
        self._open()

    def mend(self) -> bool:
        """Recreate the files if a cleaner of temporary files has deleted them.

        It returns True if it did, and `cells` is then a new object.
        """
        if all(
            os.fstat(descriptor).st_nlink
            for descriptor in (self._counters_file, self._version_file)
        ):
            return False
        old = self.cells.tolist()
        descriptors = (self._counters_file, self._version_file)
        has_counters_file = os.fstat(self._counters_file).st_nlink
        fcntl.flock(self._counters_file, fcntl.LOCK_UN)
        self._open()
        for index, value in enumerate(() if has_counters_file else old):
            self.cells[index] += value
        for descriptor in descriptors:
            os.close(descriptor)
        return True

    def post(self, snapshot: Snapshot) -> None:
        """Share this snapshot, unless a worker has already shared one that is as new."""
        # A failure is harmless, since the store has the snapshot too.
        with self._locked(), suppress(OSError):
            if snapshot.version > self.version[0]:
                self._replace("snapshot", pack(snapshot))
                self.version[0] = snapshot.version

    def snapshot(self) -> Snapshot | None:
        """The snapshot that was last shared. `version[0]` is its version, and is quick to read."""
        return unpack(data, Snapshot) if (data := self.read("snapshot")) else None

    def note_compiled(self, tag: bytes) -> None:
        """Tell the other workers that this one has compiled the plan with this tag."""
        self.write(f"compiled-{self._number}", tag)

    def have_all_compiled(self, tag: bytes) -> bool:
        """Whether every running worker has noted this tag."""
        for path in self._folder.glob("counters-*"):
            with path.open("rb") as file:
                is_running = not _try_lock(file.fileno(), fcntl.LOCK_SH)
            if is_running and self.read(path.name.replace("counters", "compiled")) != tag:
                return False
        return True

    def write(self, name: str, data: bytes) -> None:
        """Leave data for the other workers. If that fails, they go without it."""
        with self._locked(), suppress(OSError):
            self._replace(name, data)

    def read(self, name: str) -> bytes | None:
        try:
            return (self._folder / name).read_bytes()
        except OSError:
            return None

    def totals(self) -> tuple[list[float], int]:
        """Each cell summed over all workers that have run, and the number running."""
        totals = [0.0] * self._cells
        running = 0
        for path in self._folder.glob("counters-*"):
            with path.open("rb") as file:
                running += not _try_lock(file.fileno(), fcntl.LOCK_SH)
                for index, value in enumerate(memoryview(file.read()).cast("d")[: self._cells]):
                    totals[index] += value
        return totals, running

    def close(self) -> None:
        fcntl.flock(self._counters_file, fcntl.LOCK_UN)
        if self._supervisor != os.getppid() and not self.totals()[1]:
            shutil.rmtree(self._folder, ignore_errors=True)
        os.close(self._counters_file)
        os.close(self._version_file)

    def _open(self) -> None:
        make_private_folder(self._folder)
        for number in count():
            self._counters_file = os.open(
                self._folder / f"counters-{number}", os.O_RDWR | os.O_CREAT, 0o600
            )
            if _try_lock(self._counters_file, fcntl.LOCK_EX):
                self._number = number
                break
            os.close(self._counters_file)
        self.cells = _mapped(self._counters_file, self._cells)
        self._version_file = os.open(self._folder / "version", os.O_RDWR | os.O_CREAT, 0o600)
        self.version = _mapped(self._version_file, 1)

    def _replace(self, name: str, data: bytes) -> None:
        (self._folder / "next").write_bytes(data)
        os.replace(self._folder / "next", self._folder / name)

    @contextmanager
    def _locked(self) -> Iterator[None]:
        fcntl.flock(self._version_file, fcntl.LOCK_EX)
        try:
            yield
        finally:
            fcntl.flock(self._version_file, fcntl.LOCK_UN)


def make_private_folder(folder: Path) -> None:
    """Make a folder for this user alone, and refuse one that is another's.

    Once a temporary folder has been cleaned away, another user could have taken its name.
    """
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if folder.lstat().st_uid != os.getuid():
        raise PermissionError(f"{folder} belongs to another user")


def _shared_with_siblings() -> Path:
    """The folder that this process shares with uvicorn's other workers.

    It is named after the random key that they all inherit from their parent.
    """
    if multiprocessing.parent_process() is None:
        return Path(tempfile.mkdtemp(prefix="pacerank-"))
    name = hashlib.sha256(multiprocessing.current_process().authkey).hexdigest()[:16]
    return Path(tempfile.gettempdir(), f"pacerank-{name}")


def _try_lock(descriptor: int, kind: int) -> bool:
    with suppress(BlockingIOError):
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
        return True
    return False


def _mapped(descriptor: int, cells: int) -> Any:
    """The file as an array of `cells` floats of 8 bytes, which all who map it share."""
    if os.fstat(descriptor).st_size < 8 * cells:
        os.ftruncate(descriptor, 8 * cells)
    return memoryview(mmap.mmap(descriptor, 8 * cells)).cast("d")
