"""Read the archive as traffic to price on. If a file or the cluster fails, pricing goes on."""

import logging
from collections.abc import Callable
from pathlib import Path

from pacerank.files.source import Reading
from pacerank.plan.meters import Meters
from pacerank.plan.plan import Plan
from pacerank.solver.cluster import ClusterError, DaskCluster, InProcess, Runner, require_dask
from pacerank.solver.pages import Traffic
from pacerank.solver.partitions import Part, Partitions, load_parts

_BLOCKS_IN_A_FILE = 4  # groups of consecutive sessions, which the solver adds up apart
_RETRY_AFTER = 15.0  # seconds before a cluster that failed is tried again
_WAIT_FOR_WORKER = 1.0  # seconds that a Dask cluster may have no worker
_WAIT_FOR_TASK = 120.0  # seconds that may pass with no task ending

logger = logging.getLogger("pacerank.job")


class ArchiveReader:
    """Holds recent files in the form that the solver ranks, here or on a Dask cluster."""

    def __init__(self, scheduler: str | None, stopping: Callable[[], bool]) -> None:
        if scheduler:
            require_dask()
        self._scheduler = scheduler
        self._stopping = stopping
        self._runner: Runner | None = None
        self._plan: Plan | None = None
        self._parts: dict[Path, list[Part]] = {}
        self._traffic: Partitions | None = None
        self._unreadable: dict[str, str] = {}
        self._trouble: str | None = None
        self._failed_at = 0.0

    @property
    def warnings(self) -> list[str]:
        bad = [cause for path, cause in self._unreadable.items() if Path(path) in self._parts]
        skipped = (
            [f"{len(bad)} of the archive's files cannot be read and are left out: {bad[0]}."]
            if bad
            else []
        )
        return [*filter(None, [self._trouble]), *skipped]

    def traffic(self, paths: list[Path], meters: Meters, now: float) -> Traffic | None:
        """The sessions in these files, or None if there are none to price on now.

        A file is not read again while the plan stays the same. If the Dask cluster fails, this
        raises ClusterError, and the caller should then call `give_up`.
        """
        if self._trouble and abs(now - self._failed_at) < _RETRY_AFTER:
            return None
        if meters.plan != self._plan:
            self._plan = meters.plan
            self._parts = {}
            self._traffic = None
        if paths != list(self._parts):
            runner = self._runner = self._runner or self._connect()
            new = [str(path) for path in paths if path not in self._parts]
            reading = Reading(skip_bad_lines=True)
            parts = load_parts(
                runner,
                new,
                meters.plan,
                reading,
                timed=False,
                blocks=_BLOCKS_IN_A_FILE,
                unreadable=self._unreadable,
            )
            read = {Path(part.about.name): [part] for part in parts} | self._parts
            self._parts = {path: read.get(path, []) for path in paths}
            self._traffic = Partitions(
                runner, [part for of_file in self._parts.values() for part in of_file]
            )
        self._trouble = None
        return self._traffic or None

    def give_up(self, error: ClusterError, now: float) -> None:
        """Forget what the cluster held, and try a new connection later."""
        self._trouble = f"Prices come from the live sample, since Dask failed: {error}."
        self._failed_at = now
        self._plan = None
        logger.warning("%s", self._trouble)
        self.close()

    def close(self) -> None:
        runner = self._runner
        self._runner = None
        if runner:
            runner.close()

    def _connect(self) -> Runner:
        if self._scheduler is None:
            return InProcess()
        return DaskCluster(self._scheduler, _WAIT_FOR_WORKER, _WAIT_FOR_TASK, self._stopping)
