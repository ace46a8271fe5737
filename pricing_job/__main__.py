"""`python -m pricing_job`, which is the same as `pacerank price`."""

import argparse
import sys

from pacerank.errors import InputError, StoreError
from pacerank.runtime.cores import limit_threads
from pacerank.runtime.process import end_with_supervisor, loading
from pricing_job.settings import add_job_flags

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m pricing_job", description="The pricing job.")
    add_job_flags(parser)
    arguments = parser.parse_args()
    end_with_supervisor()
    limit_threads()
    with loading():
        from pricing_job.loop import run

    try:
        run(arguments)
    except (InputError, StoreError) as error:
        sys.exit(f"pacerank: {error}")
