# Each alert has a section of its name in docs/runbook.md. No rule drops a target's labels other
# than `instance`, so sites on one Prometheus are judged apart.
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
        expr: min without (instance) (pacerank_store_up) == 0
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "The serving tier cannot reach Redis, and ranks on its last prices."
      - alert: PacerankPricingStalled
        expr: max without (instance) (pacerank_pricing_overdue_seconds) > 120
        for: 3m
        labels: {severity: page}
        annotations:
          summary: "The pricing job is not running on time."
      - alert: PacerankNoPricingJob
        expr: max without (instance) (pacerank_period_sessions unless pacerank_pricing_overdue_seconds) > 0
        for: 10m
        labels: {severity: page}
        annotations:
          summary: "There is traffic, and no pricing job has ever run."
      - alert: PacerankPromiseAtRisk
        expr: max without (instance, state) (pacerank_commitment_state{state="at_risk"}) == 1
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.commitment }} may be missed."
      - alert: PacerankPromiseUnreachable
        expr: max without (instance, state) (pacerank_commitment_state{state=~"unreachable|no_supply"}) == 1
        for: 10m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.commitment }} cannot be kept on this traffic."
      - alert: PacerankHoldForgotten
        expr: max without (instance) (pacerank_hold_seconds) > 3600
        for: 1m
        labels: {severity: ticket}
        annotations:
          summary: "Prices have been held for over an hour."
      - alert: PacerankCostHigh
        expr: >-
          max without (instance) (pacerank_period_given_up / (pacerank_period_objective + pacerank_period_given_up)) > 0.1
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "Commitments cost over 10% of engagement."
      - alert: PacerankSlow
        expr: >-
          histogram_quantile(0.99, sum without (method) (rate(pacerank_rank_seconds_bucket[5m]))) > 0.01
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "The 99th percentile of ranking is over 10 ms."
      - alert: PacerankErrors
        expr: >-
          rate(pacerank_errors_total{cause!="not_found"}[5m])
          > ignoring (cause) group_left () 0.01 * sum without (method) (rate(pacerank_rank_seconds_count[5m]))
        for: 10m
        labels: {severity: page}
        annotations:
          summary: "Over 1% of requests are refused as {{ $labels.cause }}."
      # A stranger can raise this one, so it must not page.
      - alert: PacerankPublicErrors
        expr: >-
          sum without (instance) (rate(pacerank_public_errors_total{cause=~"internal|unavailable"}[5m])) > 0
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "Requests from browsers are failing as {{ $labels.cause }}."
      - alert: PacerankSampleDropped
        expr: sum without (instance, cause) (rate(pacerank_sample_dropped_total{cause!="store_down"}[5m])) > 0
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "Sampled sessions are being lost."
      - alert: PacerankPageLogDropped
        expr: sum without (cause) (rate(pacerank_page_log_dropped_total[5m])) > 0
        for: 1m
        labels: {severity: ticket}
        annotations:
          summary: "A host's page log is losing records."
      - alert: PacerankGone
        expr: >-
          absent(up{job="pacerank"} or pacerank_ready)
          or max without (instance) (max_over_time(up{job="pacerank"}[6h]))
          unless max without (instance) (up{job="pacerank"})
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "Prometheus has no target left for a site."
      - alert: PacerankPromiseMissed
        expr: max without (instance) (pacerank_commitment_missed) == 1
        for: 1m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.commitment }} was missed."
      - alert: PacerankWarnings
        expr: max without (instance) (pacerank_warnings) > 0
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "The status has a warning."
      - alert: PacerankChanceLow
        expr: >-
          max without (instance) (pacerank_commitment_chance) < 0.5
          unless max without (instance, outcome) (pacerank_commitment_outcome) == 1
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.commitment }} is more likely to be missed than kept."
      - alert: PacerankFeedbackSilent
        expr: max without (instance) (pacerank_feedback_silent) > 0
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "Feedback has stopped arriving, and pacing goes on by predictions."
      - alert: PacerankLearningSilent
        expr: max without (instance) (pacerank_learning_silent) > 0
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "No events of {{ $labels.signal }} are arriving, so learning stands still."
      - alert: PacerankPartBroken
        expr: max without (instance) (pacerank_broken) == 1
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "The part {{ $labels.part }} is broken, and the others go on."
