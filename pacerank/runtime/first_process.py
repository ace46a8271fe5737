"""Lets SIGTERM end the first process of a container.

Linux ignores a signal to that process unless it has a handler. This module imports nothing slow, so
that the handler is set early.
"""

import os
import signal
from contextlib import suppress


def end_on_sigterm() -> None:
    """Make SIGTERM end the process as it would any other, until a command sets its own handler."""
    if os.getpid() == 1 and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
        # Setting a handler fails off the main thread, where signals are up to the host program.
        with suppress(ValueError):
            signal.signal(signal.SIGTERM, lambda number, frame: os._exit(128 + number))
