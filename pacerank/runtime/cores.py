"""How many cores this process may use."""

import math
import os
from contextlib import suppress
from pathlib import Path


def usable_cores(root: Path = Path("/")) -> int:
    """The number of cores that this process may run on, or its container's CPU quota if less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, min([cores or 1, *map(math.ceil, _quotas(root))]))


def limit_threads() -> None:
    """Limit Arrow's and BLAS's threads to the usable cores.

    Call it before they load. They would otherwise size their pools by the whole host.
    """
    os.environ.setdefault("OMP_NUM_THREADS", str(usable_cores()))


def _quotas(root: Path) -> list[float]:
    """The CPU quotas, in cores, of this process's control group and of each group above it.

    Both cgroup v1 and v2 are read.
    """
    top = root / "sys/fs/cgroup"
    quotas = []
    groups = [Path()]
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            innermost = Path(line.split(":", 2)[2].lstrip("/"))
            groups += [innermost, *innermost.parents]
    for group in groups:
        version_1 = [top / "cpu" / group / f"cpu.cfs_{name}_us" for name in ("quota", "period")]
        for files in ([top / group / "cpu.max"], version_1):
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join(file.read_text() for file in files).split())
                if quota > 0:
                    quotas.append(quota / period)
    return quotas
