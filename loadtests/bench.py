"""`make bench`: each row beside its baseline, in one run. Name groups to run only those."""

import os
import platform
import sys

from loadtests import (
    bench_audiences,
    bench_export,
    bench_history,
    bench_ids,
    bench_invoices,
    bench_large_plans,
    bench_learning,
    bench_live_learning,
    bench_matching,
    bench_pass,
    bench_reading,
    bench_receipts,
    bench_selling,
    bench_serving,
    bench_solver,
    bench_usual,
    flights,
)

GROUPS = {
    "usual": bench_usual.rows,
    "serving": bench_serving.against_routes,
    "pages": bench_serving.large_pages,
    "rules": bench_serving.rules,
    "experiment": bench_serving.experiment,
    "page_log": bench_serving.page_log,
    "receipts": bench_receipts.rates,
    "seen": bench_receipts.seen_slots,
    "remembering": bench_receipts.memory,
    "ids": bench_ids.rows,
    "learning": bench_learning.gains,
    "floors": bench_learning.floors,
    "items": bench_live_learning.rows,
    "audiences": bench_audiences.rows,
    "decoding": bench_reading.rows,
    "job": bench_large_plans.job_runs,
    "forward": flights.forward,
    "selling": bench_selling.rows,
    "tail": bench_large_plans.worker_tail,
    "history": bench_history.rows,
    "invoices": bench_invoices.rows,
    "export": bench_export.rows,
    "commitments": bench_serving.many_commitments,
    "workers": bench_serving.workers_and_first_request,
    "matching": bench_matching.rows,
    "lp": bench_solver.against_whole_lp,
    "pass": bench_pass.rows,
    "large": bench_solver.large,
    "warm": bench_solver.warm,
    "files": bench_solver.files,
    "cluster": bench_solver.cluster,
    "sample": bench_solver.sample_precision,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(GROUPS):
        sys.exit(f"no group {unknown.pop()}; the groups are {', '.join(GROUPS)}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| Work | pacerank | Baseline | Ratio | Target |\n| --- | --- | --- | --- | --- |")
    for name in sys.argv[1:] or GROUPS:
        for row in GROUPS[name]():
            print(row, flush=True)
