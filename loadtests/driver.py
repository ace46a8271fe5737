"""A small HTTP load generator on keep-alive connections to a port on loopback."""

import selectors
import socket
import time
from collections import deque
from contextlib import ExitStack
from itertools import cycle
from typing import NamedTuple

import numpy as np

from pacerank.arrays import Floats

_DRAIN_SECONDS = 30.0


class Result(NamedTuple):
    seconds: float
    latencies: Floats
    sizes: Floats  # of the requests, in bytes

    @property
    def rate(self) -> float:
        return len(self.latencies) / self.seconds

    def percentile(self, percent: float) -> float:
        return float(np.percentile(self.latencies, percent))


def drive(
    port: int,
    path: str,
    bodies: list[bytes],
    seconds: float,
    connections: int,
    rate: float | None = None,
    replies: deque[bytes] | None = None,
) -> Result:
    """Send for `seconds`: as fast as replies come, or at a fixed `rate`. Bodies go into `replies`.

    At a fixed rate, latency runs from when a request was due, not from when a connection was free
    to take it. So a stall is charged to every request that it delays: no coordinated omission.
    """
    head = "POST {} HTTP/1.1\r\nhost: bench\r\ncontent-type: application/{}\r\ncontent-length: {}\r\n\r\n"
    kinds = ("json" if body.startswith(b"{") else "msgpack" for body in bodies)
    requests = cycle(
        [head.format(path, k, len(body)).encode() + body for k, body in zip(kinds, bodies)]
    )
    with ExitStack() as stack:
        selector = stack.enter_context(selectors.SelectSelector())  # its time-outs are the finest
        idle = deque(_Connection(stack, selector, port) for _ in range(connections))
        latencies = list[float]()
        sizes = list[float]()
        start = time.perf_counter()
        sent = 0
        while (now := time.perf_counter()) < start + seconds + _DRAIN_SECONDS:
            while (
                (due := start + sent / rate if rate else now) <= now
                and idle
                and due < start + seconds
            ):
                idle.popleft().send(next(requests), due if rate else time.perf_counter())
                sent += 1
            if due >= start + seconds and len(idle) == connections:
                return Result(now - start, np.array(latencies), np.array(sizes))
            wait = max(0.0, due - time.perf_counter()) if idle and due < start + seconds else 1.0
            for key, _ in selector.select(wait):
                if key.data.receive():
                    latencies.append(time.perf_counter() - key.data.due)
                    sizes.append(key.data.size)
                    idle.append(key.data)
                    if replies is not None:
                        replies.append(key.data.body)
    raise RuntimeError(f"{path} fell more than {_DRAIN_SECONDS:g} s behind")


class _Connection:
    def __init__(self, stack: ExitStack, selector: selectors.BaseSelector, port: int) -> None:
        self._socket = stack.enter_context(
            socket.create_connection(("127.0.0.1", port), timeout=30)
        )
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.setblocking(True)
        selector.register(self._socket, selectors.EVENT_READ, self)
        self._reply = self.body = b""
        self.due = 0.0
        self.size = 0

    def send(self, request: bytes, due: float) -> None:
        self._reply = b""
        self.due = due
        self.size = len(request)
        self._socket.sendall(request)

    def receive(self) -> bool:
        """Whether the whole reply has arrived. A status other than 200 ends the run."""
        if not (chunk := self._socket.recv(1 << 16)):
            raise RuntimeError("the server closed a connection")
        self._reply += chunk
        head, gap, body = self._reply.partition(b"\r\n\r\n")
        if not gap or len(body) < int(head.partition(b"content-length: ")[2].partition(b"\r")[0]):
            return False
        if not head.startswith(b"HTTP/1.1 200"):
            raise RuntimeError(f"the server answered {self._reply[:300]!r}")
        self.body = body
        return True
