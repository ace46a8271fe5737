"""Start the processes of a service, restart any that dies, and stop them in order."""

import json
import os
import shutil
import socket
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from types import TracebackType

import pacerank
from app.host.shared_memory import FOLDER_VARIABLE, SUPERVISOR_VARIABLE, make_private_folder
from app.settings import AppSettings
from pacerank.errors import InputError, StoreError
from pacerank.runtime.process import SUPERVISED
from pacerank.store.connection import Connection
from pacerank.store.store import Store
from pacerank_cli.children import Child, stop_all
from pacerank_cli.embedded import DataFolder, socket_url
from pacerank_cli.settings import ServeSettings
from pricing_job.settings import JobSettings

_STORE_START_SECONDS = 120.0
_SOCKET_SECONDS = 2.0  # a store that has started should have made its socket within this time


class Supervisor:
    """Runs the workers. With no Redis URL, it runs an embedded store and the pricing job too.

    Children end when a pipe from this process closes, so none outlives even a SIGKILL of it.
    """

    def __init__(self, serve: ServeSettings, app: AppSettings, job: JobSettings) -> None:
        self._serve = serve
        self.app = app
        self._job = job
        self._cleanup = ExitStack()
        self._children: list[Child] = []
        self.folder: DataFolder | None = None
        self.url = ""
        self._plan_copy: tuple[Path, str] | None = None
        self._store: tuple[Child, Path] | None = None

    def __enter__(self) -> "Supervisor":
        try:
            self._start()
        except BaseException:
            self._cleanup.close()
            raise
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        self._cleanup.close()

    def tend(self) -> None:
        """Restore deleted files, and restart the children that have died. Call it regularly."""
        self._restore_files()
        for child in self._children:
            child.tend()

    def first_to_end(self) -> str | None:
        """How a child ended, if one has and was not yet restarted."""
        for child in self._children:
            if child.process and (code := child.process.poll()) is not None:
                return f"the {child.name} ended with code {code}"
        return None

    def _start(self) -> None:
        serve = self._serve
        embedded = self.app.redis_url is None
        plan = self.app.load_plan()
        Connection(self.app.redis_url or "redis://", self.app.namespace)  # refuses a bad URL
        if embedded:
            self.folder = DataFolder(serve.data_dir)
            self._cleanup.callback(os.close, self.folder.lock)
        listener = self._cleanup.enter_context(listen(serve.host, serve.port))
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(serve.host, serve.host)
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
        scratch = Path(tempfile.mkdtemp(prefix="pacerank-"))
        self._cleanup.callback(shutil.rmtree, scratch, ignore_errors=True)
        # Workers get a copy, so that one which restarts never publishes a half-edited file.
        if plan:
            self._plan_copy = scratch / "plan.json", json.dumps(plan.to_dict())
            self._restore_files()
            self.app = self.app.replace(plan=str(scratch / "plan.json"), encoding="utf-8")
        # Each child ends when the pipe on its standard input closes. Workers and the job read
        # `parent_gone`, which only this process keeps open. The store reads `all_gone`, which they
        # keep open too, so that it stays for their last writes.
        parent_gone = os.pipe()
        all_gone = os.pipe()
        for descriptor in (*parent_gone, *all_gone):
            self._cleanup.callback(os.close, descriptor)
        if self.folder:
            self._start_store(self.folder, scratch / "store.sock", all_gone[0])

        # A user's own package named `app` must not shadow ours. So -P keeps the current folder off
        # the children's path, and our folder goes before any PYTHONPATH of the user's.
        root = str(Path(pacerank.__file__).parent.parent)
        path = (
            os.pathsep.join([root, os.environ["PYTHONPATH"]])
            if os.environ.get("PYTHONPATH")
            else ""
        )
        shared = {"OPENBLAS_NUM_THREADS": "1", **os.environ, SUPERVISED: "1", "PYTHONPATH": path}
        python = [sys.executable, "-P", "-m"]
        worker_variables = (
            shared
            | self.app.environment()
            | {FOLDER_VARIABLE: str(scratch), SUPERVISOR_VARIABLE: str(os.getpid())}
        )
        command = [*python, "app.server.process", str(listener.fileno())]
        inherits = (listener.fileno(), all_gone[1])
        children = [
            Child("worker", command, worker_variables, parent_gone[0], inherits)
            for _ in range(serve.workers)
        ]
        if embedded:
            job_variables = shared | self._job.replace(redis_url=self.app.redis_url).environment()
            children.append(
                Child(
                    "pricing job",
                    [*python, "pricing_job"],
                    job_variables,
                    parent_gone[0],
                    all_gone[1:],
                )
            )
        self._launch(children)
        # Cleanup runs in reverse, so the listener is closed before the children are stopped.
        # Otherwise connections would queue on it unanswered.
        self._cleanup.callback(listener.close)

    def _restore_files(self) -> None:
        """Recreate the plan's copy and the store's socket, if a cleaner of temporary files deleted them."""
        if self._plan_copy and not (path := self._plan_copy[0]).exists():
            make_private_folder(path.parent)
            path.with_suffix(".new").write_text(self._plan_copy[1])
            path.with_suffix(".new").replace(path)
        if self._store and not self._store[1].exists():
            store, address = self._store
            if store.process and time.monotonic() - store.started > _SOCKET_SECONDS:
                make_private_folder(address.parent)
                stop_all([store])  # it is started again, with a new socket

    def _start_store(self, folder: DataFolder, address: Path, stdin: int) -> None:
        # A socket's path is limited to about 100 bytes, which a data folder's may exceed.
        if len(bytes(inside := folder.path / "store" / "socket")) < 100:
            address = inside
        url = socket_url(address)
        self.app = self.app.replace(
            redis_url=url, admin_token=self.app.admin_token or folder.token()
        )
        child = Child(
            "store", folder.store_command(address), dict(os.environ), stdin, [folder.lock]
        )
        self._launch([child])
        store = Store(url, self.app.namespace)
        deadline = time.monotonic() + _STORE_START_SECONDS
        self._cleanup.callback(store.connection.close)
        while True:
            try:
                stored = store.snapshots.read()
                break
            except StoreError as error:
                has_ended = child.process and child.process.poll() is not None
                if has_ended or time.monotonic() > deadline:
                    raise StoreError(f"{error}; see {folder.path / 'store.log'}") from None
                time.sleep(0.02)
        self._store = child, address
        if stored is None and self.app.plan is None and not self._serve.wait_for_plan:
            raise InputError("--plan is required, since the data folder holds none yet")

    def _launch(self, children: list[Child]) -> None:
        self._cleanup.callback(stop_all, children)
        self._children += children
        for child in children:
            child.start()


def listen(host: str, port: int) -> socket.socket:
    """Open the socket that the workers share.

    Accepted sockets inherit TCP_NODELAY, without which a reply can wait 40 ms for an ACK.
    """
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such address"
        raise InputError(
            f"cannot listen on {host}:{port}: {cause}; give another --port or --host"
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
