"""`pacerank price`."""

from pricing_job.loop import run

__all__ = ["run"]
