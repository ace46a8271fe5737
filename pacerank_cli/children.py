"""A supervised process: start it, restart it when it dies, and stop it."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from pacerank_cli.output import note

_STOP_SECONDS = 20.0
_LONGEST_PAUSE = 10.0


@dataclass
class Child:
    """One supervised process. `inherits` are the file descriptors that it is given.

    `started` is when it was started or, while it is dead, when it is to be started again. `pause`
    is the seconds that it was last made to wait for that.
    """

    name: str
    command: list[str]
    environment: dict[str, str]
    stdin: int
    inherits: Sequence[int]
    process: subprocess.Popen[bytes] | None = None
    started: float = 0.0
    pause: float = 0.0

    def start(self) -> None:
        # It gets a POSIX session of its own, so that Ctrl-C reaches the supervisor alone.
        self.process = subprocess.Popen(
            self.command,
            env=self.environment,
            stdin=self.stdin,
            stdout=sys.__stderr__,
            pass_fds=self.inherits,
            start_new_session=True,
        )
        self.started = time.monotonic()

    def tend(self) -> None:
        """Restart the process if it has died. If it keeps dying, wait longer each time."""
        now = time.monotonic()
        if self.process and (code := self.process.poll()) is not None:
            self.end_group()
            died_soon = now - self.started < 3
            self.pause = min(_LONGEST_PAUSE, 2 * self.pause + 0.1) if died_soon else 0.0
            self.started = now + self.pause
            note(f"pacerank: the {self.name} ended with code {code}; restarting it")
        if self.process is None and now >= self.started:
            self.start()

    def end_group(self) -> None:
        """Kill the process and all that it started, which share its process group."""
        if self.process:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
            self.process = None


def stop_all(children: list[Child]) -> None:
    running = [child.process for child in children if child.process]
    for process in running:
        process.terminate()
    deadline = time.monotonic() + _STOP_SECONDS
    for process in running:
        with suppress(subprocess.TimeoutExpired):
            process.wait(max(0.0, deadline - time.monotonic()))
    for child in children:
        child.end_group()
