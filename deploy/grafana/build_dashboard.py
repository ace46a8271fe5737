"""Write dashboards/pacerank.json. Run it after changing a panel."""

from pathlib import Path

from grafana_foundation_sdk.builders import dashboard, prometheus, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models.dashboard import DataSourceRef

SOURCE = DataSourceRef(type_val="prometheus", uid="prometheus")
GIVEN_UP = "pacerank_period_given_up"
TARGET = Path(__file__).parent / "dashboards" / "pacerank.json"


def gauge(metric: str) -> str:
    """Every host reports the site's own gauges, so take one of them."""
    return f"max by (commitment) (pacerank_commitment_{metric})"


def rate(metric: str, by: str) -> str:
    return f"sum by ({by}) (rate(pacerank_{metric}[$__rate_interval]))"


def over_promise(metric: str) -> str:
    """For a bound of 0, both sides gain 1. It shows 100% while it is kept, and more once it is passed."""
    promise = "max by (commitment, bound) (pacerank_commitment_promise)"
    is_zero = f"({promise} == bool 0)"
    return f"({gauge(metric)} + on (commitment) group_right () {is_zero}) / ({promise} + {is_zero})"


def latency(quantile: float) -> str:
    return f"histogram_quantile({quantile}, {rate('rank_seconds_bucket', 'le, method')}) > 0"


# By row: each panel's title, unit, and queries by legend.
ROWS = {
    "Promises": [
        (
            "Projected ÷ promised",
            "percentunit",
            {"{{commitment}} {{bound}}": over_promise("projected")},
        ),
        (
            "Delivered ÷ promised",
            "percentunit",
            {"{{commitment}} {{bound}}": over_promise("delivered")},
        ),
        (
            "Commitments by state",
            "short",
            {
                "{{state}}": "sum by (state) (max by (commitment, state) (pacerank_commitment_state))"
            },
        ),
        ("Chance of being kept", "percentunit", {"{{commitment}}": gauge("chance")}),
        ("Missed", "short", {"{{commitment}}": gauge("missed")}),
        (
            "Values of each",
            "short",
            {"{{commitment}} {{which}}": "max by (commitment, which) (pacerank_each_values)"},
        ),
        ("Objective given up", "short", {"{{commitment}}": gauge("cost")}),
        (
            "Warnings",
            "short",
            {
                "in the status": "max(pacerank_warnings)",
                "silent feedback": "max(pacerank_feedback_silent)",
            },
        ),
    ],
    "Prices": [
        ("Price", "short", {"{{commitment}}": gauge("price")}),
        (
            "Engagement given up",
            "percentunit",
            {"this period": f"max({GIVEN_UP} / (pacerank_period_objective + {GIVEN_UP}))"},
        ),
        (
            "Age",
            "s",
            {
                "prices": "max(pacerank_prices_age_seconds)",
                "hold": "max(pacerank_hold_seconds)",
                "job overdue": "max(pacerank_pricing_overdue_seconds)",
            },
        ),
    ],
    "Serving": [
        ("Requests", "reqps", {"{{method}}": rate("rank_seconds_count", "method")}),
        ("Ranking time", "s", {"p50 {{method}}": latency(0.5), "p99 {{method}}": latency(0.99)}),
        ("Bad items skipped", "ops", {"items": rate("items_skipped_total", "job")}),
        (
            "Errors",
            "reqps",
            {
                "{{cause}}": rate("errors_total", "cause"),
                "{{cause}}, from browsers": rate("public_errors_total", "cause"),
            },
        ),
        (
            "Workers and store",
            "short",
            {"workers": "sum(pacerank_workers)", "store up": "min(pacerank_store_up)"},
        ),
        (
            "Sessions logged and dropped",
            "ops",
            {
                "logged": rate("sample_logged_total", "job"),
                "{{cause}}": rate("sample_dropped_total", "cause"),
            },
        ),
        ("Sample size", "short", {"sessions": "max(pacerank_sample_size)"}),
    ],
    "Events and learning": [
        ("Events", "ops", {"{{outcome}}": rate("feedback_events_total", "outcome")}),
        ("Bad receipts", "ops", {"{{cause}}": rate("events_rejected_total", "cause")}),
        (
            "Error of the predictions",
            "short",
            {
                "{{signal}} {{predictions}}": "max by (signal, predictions) (pacerank_learning_error)"
            },
        ),
        ("Items learned", "short", {"{{signal}}": "max by (signal) (pacerank_learning_items)"}),
        (
            "Events have stopped",
            "bool_yes_no",
            {"{{signal}}": "max by (signal) (pacerank_learning_silent)"},
        ),
    ],
    "Pricing job": [
        ("Runs", "ops", {"{{outcome}}": rate("job_runs_total", "outcome")}),
        ("Solve time", "s", {"last": "max(pacerank_solve_seconds)"}),
        (
            "Jobs",
            "short",
            {"pricing": "sum(pacerank_job_leader)", "running": "count(pacerank_job_leader)"},
        ),
    ],
}


def build() -> str:
    board = dashboard.Dashboard("pacerank").uid("pacerank").refresh("30s").time("now-24h", "now")
    for row, panels in ROWS.items():
        board.with_row(dashboard.Row(row))
        for title, unit, queries in panels:
            panel = timeseries.Panel().title(title).unit(unit).datasource(SOURCE).span(8).height(8)
            for letter, (legend, query) in zip("ABC", queries.items()):
                panel.with_target(
                    prometheus.Dataquery().expr(query).legend_format(legend).ref_id(letter)
                )
            board.with_panel(panel)
    return f"{JSONEncoder(sort_keys=True, indent=1).encode(board.build())}\n"


if __name__ == "__main__":
    TARGET.write_text(build())
