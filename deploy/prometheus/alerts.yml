# Each alert has a section of its name in docs/runbook.md.
groups:
  - name: pacerank
    rules:
      - alert: PacerankDown
        expr: up{job="pacerank"} == 0 or pacerank_ready == 0
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "A serving host is down or not ready."
      - alert: PacerankStoreAway
        expr: min(pacerank_store_up) == 0
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "The serving tier cannot reach Redis, and ranks on its last prices."
      - alert: PacerankPricingStalled
        expr: max(pacerank_pricing_overdue_seconds) > 120
        for: 3m
        labels: {severity: page}
        annotations:
          summary: "The pricing job is not running on time."
      - alert: PacerankNoPricingJob
        expr: max(pacerank_period_sessions) > 0 unless on () pacerank_pricing_overdue_seconds
        for: 10m
        labels: {severity: page}
        annotations:
          summary: "There is traffic, and no pricing job has ever run."
      - alert: PacerankPromiseAtRisk
        expr: max by (commitment) (pacerank_commitment_state{state="at_risk"}) == 1
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.commitment }} may be missed."
      - alert: PacerankPromiseUnreachable
        expr: max by (commitment) (pacerank_commitment_state{state=~"unreachable|no_supply"}) == 1
        for: 10m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.commitment }} cannot be kept on this traffic."
      - alert: PacerankHoldForgotten
        expr: max(pacerank_hold_seconds) > 3600
        for: 1m
        labels: {severity: ticket}
        annotations:
          summary: "Prices have been held for over an hour."
      - alert: PacerankCostHigh
        expr: >-
          max(pacerank_period_given_up / (pacerank_period_objective + pacerank_period_given_up)) > 0.1
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "Commitments cost over 10% of engagement."
      - alert: PacerankSlow
        expr: >-
          histogram_quantile(0.99, sum by (le) (rate(pacerank_rank_seconds_bucket[5m]))) > 0.01
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "The 99th percentile of ranking is over 10 ms."
      - alert: PacerankErrors
        expr: >-
          sum by (cause) (rate(pacerank_errors_total{cause!="not_found"}[5m]))
          > on () group_left () 0.01 * sum(rate(pacerank_rank_seconds_count[5m]))
        for: 10m
        labels: {severity: page}
        annotations:
          summary: "Over 1% of requests are refused as {{ $labels.cause }}."
      - alert: PacerankSampleDropped
        expr: sum(rate(pacerank_sample_dropped_total{cause!="store_down"}[5m])) > 0
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "Sampled sessions are being lost."
