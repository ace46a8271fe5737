"""The pricing job's flags and variables."""

import argparse
from dataclasses import dataclass

from pacerank.parsing import parse_duration
from pacerank.runtime.settings import StoreSettings, add_flags, option, switch, whole


@dataclass(frozen=True)
class JobSettings(StoreSettings):
    price_every: float = option(5.0, parse_duration, "the longest wait between runs of the job")
    metrics_host: str = option("127.0.0.1", str, "where the job serves its own /metrics")
    metrics_port: int | None = option(None, whole(1, 65535), "the port of the job's /metrics")
    archive: str | None = option(None, str, "a folder in which to keep logged sessions as Parquet")
    from_archive: bool = option(False, switch, "price on the archive in place of the sample")
    archive_window: float = option(7 * 86400.0, parse_duration, "how much archive to price on")
    scheduler: str | None = option(None, str, "a Dask scheduler to pass over the archive")


def add_job_flags(parser: argparse.ArgumentParser) -> None:
    add_flags(parser, JobSettings, aliases={"price_every": "--every"})
    parser.add_argument("--once", action="store_true", help="price once, print the result and end")
    parser.add_argument("--json", action="store_true", help="with --once, print JSON")
