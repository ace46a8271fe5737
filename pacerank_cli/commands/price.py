"""`pacerank price`: run the pricing job."""

from pricing_job.loop import run

__all__ = ["run"]
