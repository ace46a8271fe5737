"""What every long-running process needs: a log, and an end when its parent ends."""

import _thread
import ctypes
import gc
import logging
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

Clock: TypeAlias = Callable[[], float]  # epoch seconds; tests pass one that they move
SUPERVISED = "PACERANK_SUPERVISED"  # a variable that the supervisor sets for its children


def start_logging() -> None:
    """Log pacerank's own messages to standard error, unless the host program has set logging up."""
    logger = logging.getLogger("pacerank")
    if not logger.hasHandlers():
        handler = logging.StreamHandler()
        handler.setFormatter(logging.Formatter("%(asctime)s %(name)s %(levelname)s %(message)s"))
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)


def end_with_supervisor() -> None:
    """Under `pacerank serve`, stop as on SIGTERM when standard input closes.

    The supervisor holds the other end, so this works even if it is killed outright.
    """

    def watch() -> None:
        while os.read(0, 1):
            pass
        os.kill(os.getpid(), signal.SIGTERM)

    if os.environ.pop(SUPERVISED, None):
        threading.Thread(target=watch, daemon=True, name="supervisor").start()


@contextmanager
def loading() -> Iterator[None]:
    """Keep the garbage collector away from the objects that the block's imports create.

    Those objects are never freed, and scanning them would take a quarter of the time that the
    program takes to start and to end.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def return_free_memory() -> None:
    """Have glibc give freed memory back to the system. Other C libraries have no such call."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def set_on_signals(stop: threading.Event, *numbers: int) -> None:
    """Set `stop` when one of these signals arrives.

    A handler runs on the main thread, which may hold the event's lock just then. So the event is
    set from a new thread, which `_thread` starts without taking a lock.
    """
    for number in numbers:
        signal.signal(number, lambda *_: _thread.start_new_thread(stop.set, ()))
