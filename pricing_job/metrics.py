"""The job's own /metrics."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

OUTCOMES = ("published", "unchanged", "held", "overtaken", "store_error", "error")


class JobMetrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        self.runs = Counter(
            "pacerank_job_runs", "Runs, by outcome.", ["outcome"], registry=registry
        )
        self.seconds = Histogram(
            "pacerank_job_solve_seconds",
            "Time that the policy took to decide.",
            buckets=(0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30),
            registry=registry,
        )
        self.gap = Gauge("pacerank_job_gap", "Relative gap of the last solve.", registry=registry)
        self.leader = Gauge(
            "pacerank_job_leader", "1 if this job holds the lease.", registry=registry
        )
        self.sample = Gauge("pacerank_job_sample_size", "Sessions priced on.", registry=registry)
        self.rejected = Counter(
            "pacerank_job_sample_rejected",
            "Logged sessions left out, by cause.",
            ["cause"],
            registry=registry,
        )
        # Naming a label makes its series show as 0 before anything is counted.
        for outcome in OUTCOMES:
            self.runs.labels(outcome)
        for cause in ("unusable", "absurd"):
            self.rejected.labels(cause)
