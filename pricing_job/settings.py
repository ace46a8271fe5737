"""The pricing job's flags and variables."""

import argparse

from pydantic import Field

from pacerank import defaults
from pacerank.runtime.settings import Duration, StoreSettings, Whole, add_flags


class JobSettings(StoreSettings):
    price_every: Duration = Field(5.0, description="the longest wait between runs of the job")
    metrics_host: str = Field(defaults.HOST, description="where the job serves its own /metrics")
    metrics_port: Whole | None = Field(
        None, ge=1, le=65535, description="the port of the job's /metrics"
    )
    archive: str | None = Field(
        None, description="a folder in which to keep logged sessions as Parquet"
    )
    from_archive: bool = Field(False, description="price on the archive in place of the sample")
    archive_window: Duration = Field(7 * 86400.0, description="how much archive to price on")
    max_learned_items: Whole = Field(
        defaults.LEARNED_ITEMS,
        ge=10,
        le=5_000_000,
        description="most items that it learns of one by one",
    )
    scheduler: str | None = Field(None, description="a Dask scheduler to pass over the archive")


def add_job_flags(parser: argparse.ArgumentParser) -> None:
    add_flags(parser, JobSettings, aliases={"price_every": "--every"})
    parser.add_argument("--once", action="store_true", help="price once, print the result and end")
    parser.add_argument("--json", action="store_true", help="with --once, print JSON")
