"""Files are rotated and bounded, and a disk that fails leaves a gap."""

import errno
import os
import random
import shutil
import threading
import time

import pytest

from pacerank.page_log import writer as writer_module
from pacerank.page_log.folder import Folder, Retention
from pacerank.page_log.format import is_being_written
from pacerank.page_log.writer import Writer
from tests.support.read_page_log import records_in
from tests.support.site import Clock

LINE = b'{"type": "page"}\n'
ROOMY = Retention(86_400, 1 << 30)


@pytest.fixture
def clock():
    return Clock(1_800_000_000.0)


@pytest.fixture
def folder_of(tmp_path, clock, request):
    def opened(retention=ROOMY):
        folder = Folder(tmp_path / "log", retention, 1.0, clock)
        request.addfinalizer(folder.close)
        return folder

    return opened


def kinds_in(folder):
    return [record["type"] for record in records_in(folder.path)]


def test_a_file_is_ended_after_an_hour_and_is_locked_until_then(folder_of, clock):
    folder = folder_of()
    folder.append(LINE)
    clock.now += 3600
    folder.append(LINE)
    assert kinds_in(folder) == ["start", "page", "end", "start", "page"]
    assert [is_being_written(path) for path in sorted(folder.path.iterdir())] == [False, True]


def test_the_folder_is_held_to_its_size_and_age_and_others_files_are_spared(folder_of, clock):
    other = folder_of()
    other.append(LINE)
    (open_file,) = other.path.iterdir()
    notes = other.path / "notes.txt"
    notes.touch()
    folder = folder_of(Retention(86_400, 64_000))
    rng = random.Random(1)
    for _ in range(100):
        folder.append(rng.randbytes(2_000))
    assert 60_000 < sum(path.stat().st_size for path in folder.path.iterdir()) < 67_000
    for path in folder.path.iterdir():
        os.utime(path, (0, time.time() - 90_000))
    clock.now += 60
    folder.append(b"")
    assert notes.exists() and open_file.exists()
    assert len(list(folder.path.iterdir())) == 4  # with the file just ended, and the new one


def test_a_folder_that_was_deleted_is_made_again(folder_of):
    folder = folder_of()
    folder.append(LINE)
    shutil.rmtree(folder.path)
    folder.append(LINE)
    assert kinds_in(folder) == ["start", "page"]


def test_a_disk_that_fills_within_a_write_leaves_a_gap_and_a_readable_file(folder_of, monkeypatch):
    folder = folder_of()
    writer = Writer(folder, 1.0)
    writer.add([LINE], [1.0], pages=1)
    writer.write()
    write = os.write

    def fill_up(descriptor, data):
        if not isinstance(data, memoryview):
            return write(descriptor, data)
        write(descriptor, data[:15])
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "write", fill_up)
        writer.add([LINE], [3.0], pages=1)
        writer.write()
        writer.add([LINE], [2.0], events=1)
        writer.write()
    assert "No space left" in writer.trouble
    writer.add([LINE], [4.0], pages=1)
    writer.write()
    assert writer.trouble is None
    assert writer.take_outcomes() == {"written": 2, "full": 2}
    assert kinds_in(folder) == ["start", "page", "page", "gap"]
    gap = {"type": "gap", "start": 2.0, "end": 3.0, "pages": 1, "events": 1, "cause": "full"}
    assert records_in(folder.path, "gap") == [gap]


def test_nothing_waits_for_a_disk_that_hangs_and_memory_is_bounded(folder_of, monkeypatch):
    monkeypatch.setattr(writer_module, "MOST_WAITING", 10 * len(LINE))
    folder = folder_of()
    append = folder.append
    hangs = threading.Event()
    answers = threading.Event()

    def hang(lines):
        hangs.set()
        answers.wait(60)
        append(lines)

    folder.append = hang
    writer = Writer(folder, 60.0)
    writer.start()
    assert hangs.wait(60)
    for second in range(25):
        writer.add([LINE], [second], pages=1)
    assert "too slow" in writer.trouble
    answers.set()
    writer.close()
    assert kinds_in(folder) == ["start", *["page"] * 10, "gap", "end"]
    assert writer.take_outcomes() == {"written": 10, "slow": 15}
    (gap,) = records_in(folder.path, "gap")
    assert (gap["start"], gap["end"], gap["pages"]) == (10, 24, 15)
