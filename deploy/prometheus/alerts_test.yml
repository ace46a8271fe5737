# Run with: promtool test rules alerts_test.yml
rule_files:
  - alerts.yml
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="pacerank",instance="a"}', values: 1 0x20}
    alert_rule_test:
      - {eval_time: 1m, alertname: PacerankDown, exp_alerts: []}
      - eval_time: 19m
        alertname: PacerankDown
        exp_alerts:
          - exp_labels: {severity: page, job: pacerank, instance: a}
            exp_annotations:
              summary: "A serving host is down or not ready."
  - interval: 1m
    input_series:
      - {series: 'pacerank_store_up', values: 1 0x20}
    alert_rule_test:
      - {eval_time: 1m, alertname: PacerankStoreAway, exp_alerts: []}
      - eval_time: 19m
        alertname: PacerankStoreAway
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: "The serving tier cannot reach Redis, and ranks on its last prices."
  - interval: 1m
    input_series:
      - {series: 'pacerank_pricing_overdue_seconds', values: 0+60x20}
    alert_rule_test:
      - {eval_time: 1m, alertname: PacerankPricingStalled, exp_alerts: []}
      - eval_time: 19m
        alertname: PacerankPricingStalled
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: "The pricing job is not running on time."
  - interval: 1m
    input_series:
      - {series: 'pacerank_period_sessions', values: 0+60x20}
    alert_rule_test:
      - {eval_time: 1m, alertname: PacerankNoPricingJob, exp_alerts: []}
      - eval_time: 19m
        alertname: PacerankNoPricingJob
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: "There is traffic, and no pricing job has ever run."
  - interval: 1m
    input_series:
      - {series: 'pacerank_commitment_state{commitment="a",state="at_risk"}', values: 0 1x20}
    alert_rule_test:
      - {eval_time: 1m, alertname: PacerankPromiseAtRisk, exp_alerts: []}
      - eval_time: 19m
        alertname: PacerankPromiseAtRisk
        exp_alerts:
          - exp_labels: {severity: ticket, commitment: a}
            exp_annotations:
              summary: "a may be missed."
  - interval: 1m
    input_series:
      - {series: 'pacerank_commitment_state{commitment="a",state="no_supply"}', values: 0 1x20}
    alert_rule_test:
      - {eval_time: 1m, alertname: PacerankPromiseUnreachable, exp_alerts: []}
      - eval_time: 19m
        alertname: PacerankPromiseUnreachable
        exp_alerts:
          - exp_labels: {severity: page, commitment: a}
            exp_annotations:
              summary: "a cannot be kept on this traffic."
  - interval: 1m
    input_series:
      - {series: 'pacerank_hold_seconds', values: 3000+60x20}
    alert_rule_test:
      - {eval_time: 1m, alertname: PacerankHoldForgotten, exp_alerts: []}
      - eval_time: 19m
        alertname: PacerankHoldForgotten
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations:
              summary: "Prices have been held for over an hour."
  - interval: 1m
    input_series:
      - {series: 'pacerank_period_given_up', values: 1 20x20}
      - {series: 'pacerank_period_objective', values: 80x21}
    alert_rule_test:
      - {eval_time: 1m, alertname: PacerankCostHigh, exp_alerts: []}
      - eval_time: 19m
        alertname: PacerankCostHigh
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations:
              summary: "Commitments cost over 10% of engagement."
  - interval: 1m
    input_series:
      - {series: 'pacerank_rank_seconds_bucket{le="0.01"}', values: 0+50x20}
      - {series: 'pacerank_rank_seconds_bucket{le="0.1"}', values: 0+100x20}
      - {series: 'pacerank_rank_seconds_bucket{le="+Inf"}', values: 0+100x20}
    alert_rule_test:
      - {eval_time: 1m, alertname: PacerankSlow, exp_alerts: []}
      - eval_time: 19m
        alertname: PacerankSlow
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations:
              summary: "The 99th percentile of ranking is over 10 ms."
  - interval: 1m
    input_series:
      - {series: 'pacerank_errors_total{cause="invalid"}', values: 0+5x20}
      - {series: 'pacerank_errors_total{cause="too_large"}', values: 0+0.1x20}
      - {series: 'pacerank_rank_seconds_count', values: 0+100x20}
    alert_rule_test:
      - {eval_time: 1m, alertname: PacerankErrors, exp_alerts: []}
      - eval_time: 19m
        alertname: PacerankErrors
        exp_alerts:
          - exp_labels: {severity: page, cause: invalid}
            exp_annotations:
              summary: "Over 1% of requests are refused as invalid."
  - interval: 1m
    input_series:
      - {series: 'pacerank_public_errors_total{cause="invalid"}', values: 0+500x20}
      - {series: 'pacerank_public_errors_total{cause="unavailable"}', values: 0+5x20}
    alert_rule_test:
      - {eval_time: 1m, alertname: PacerankPublicErrors, exp_alerts: []}
      - eval_time: 19m
        alertname: PacerankPublicErrors
        exp_alerts:
          - exp_labels: {severity: ticket, cause: unavailable}
            exp_annotations:
              summary: "Requests from browsers are failing as unavailable."
  - interval: 1m
    input_series:
      - {series: 'pacerank_sample_dropped_total{cause="store_full"}', values: 0+5x20}
    alert_rule_test:
      - {eval_time: 1m, alertname: PacerankSampleDropped, exp_alerts: []}
      - eval_time: 19m
        alertname: PacerankSampleDropped
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations:
              summary: "Sampled sessions are being lost."
  - interval: 1m
    input_series:
      - {series: 'pacerank_page_log_dropped_total{cause="full",instance="a"}', values: 0 0 0 5x20}
    alert_rule_test:
      - {eval_time: 2m, alertname: PacerankPageLogDropped, exp_alerts: []}
      - eval_time: 5m
        alertname: PacerankPageLogDropped
        exp_alerts:
          - exp_labels: {severity: ticket, instance: a}
            exp_annotations:
              summary: "A host's page log is losing records."
      - {eval_time: 12m, alertname: PacerankPageLogDropped, exp_alerts: []}
  - name: a healthy site raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="pacerank"}', values: 1x30}
      - {series: 'pacerank_ready', values: 1x30}
      - {series: 'pacerank_store_up', values: 1x30}
      - {series: 'pacerank_pricing_overdue_seconds', values: 1x30}
      - {series: 'pacerank_period_sessions', values: 0+100x30}
      - {series: 'pacerank_commitment_state{commitment="a",state="at_risk"}', values: 0x30}
      - {series: 'pacerank_commitment_state{commitment="a",state="on_track"}', values: 1x30}
      - {series: 'pacerank_hold_seconds', values: 0+60x30}
      - {series: 'pacerank_period_given_up', values: 1x30}
      - {series: 'pacerank_period_objective', values: 99x30}
      - {series: 'pacerank_rank_seconds_bucket{le="0.001"}', values: 0+100x30}
      - {series: 'pacerank_rank_seconds_bucket{le="+Inf"}', values: 0+100x30}
      - {series: 'pacerank_rank_seconds_count', values: 0+100x30}
      - {series: 'pacerank_errors_total{cause="invalid"}', values: 0+0.5x30}
      - {series: 'pacerank_sample_dropped_total{cause="store_full"}', values: 7x30}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 25m, exp_samples: []}
  - interval: 1m
    input_series:
      - {series: 'up{job="pacerank",instance="a"}', values: 1 1 stale}
    alert_rule_test:
      - {eval_time: 0m, alertname: PacerankGone, exp_alerts: []}
      - eval_time: 19m
        alertname: PacerankGone
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: "Prometheus has no target left for a site."
          - exp_labels: {severity: page, job: pacerank}
            exp_annotations:
              summary: "Prometheus has no target left for a site."
  - interval: 1m
    input_series:
      - {series: 'up{job="pacerank",site="x"}', values: 1 1 stale}
      - {series: 'up{job="pacerank",site="y"}', values: 1x20}
    alert_rule_test:
      - {eval_time: 0m, alertname: PacerankGone, exp_alerts: []}
      - eval_time: 19m
        alertname: PacerankGone
        exp_alerts:
          - exp_labels: {severity: page, job: pacerank, site: x}
            exp_annotations:
              summary: "Prometheus has no target left for a site."
  - interval: 1m
    input_series:
      - {series: 'pacerank_period_sessions{site="x"}', values: 5x20}
      - {series: 'pacerank_period_sessions{site="y"}', values: 5x20}
      - {series: 'pacerank_pricing_overdue_seconds{site="y"}', values: 0x20}
    alert_rule_test:
      - {eval_time: 0m, alertname: PacerankNoPricingJob, exp_alerts: []}
      - eval_time: 19m
        alertname: PacerankNoPricingJob
        exp_alerts:
          - exp_labels: {severity: page, site: x}
            exp_annotations:
              summary: "There is traffic, and no pricing job has ever run."
  - interval: 1m
    input_series:
      - {series: 'pacerank_errors_total{site="x",cause="invalid"}', values: 0+6x20}
      - {series: 'pacerank_rank_seconds_count{site="x",method="sort"}', values: 0+60x20}
      - {series: 'pacerank_rank_seconds_count{site="y",method="sort"}', values: 0+60000x20}
    alert_rule_test:
      - {eval_time: 0m, alertname: PacerankErrors, exp_alerts: []}
      - eval_time: 19m
        alertname: PacerankErrors
        exp_alerts:
          - exp_labels: {severity: page, site: x, cause: invalid}
            exp_annotations:
              summary: "Over 1% of requests are refused as invalid."
  - interval: 1m
    input_series:
      - {series: 'pacerank_commitment_missed{commitment="a"}', values: 0 1x20}
    alert_rule_test:
      - {eval_time: 0m, alertname: PacerankPromiseMissed, exp_alerts: []}
      - eval_time: 19m
        alertname: PacerankPromiseMissed
        exp_alerts:
          - exp_labels: {severity: ticket, commitment: a}
            exp_annotations:
              summary: "a was missed."
  - interval: 1m
    input_series:
      - {series: 'pacerank_warnings', values: 0 1x20}
    alert_rule_test:
      - {eval_time: 0m, alertname: PacerankWarnings, exp_alerts: []}
      - eval_time: 19m
        alertname: PacerankWarnings
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations:
              summary: "The status has a warning."
  - interval: 1m
    input_series:
      - {series: 'pacerank_commitment_chance{commitment="open"}', values: 0.9 0.2x20}
      - {series: 'pacerank_commitment_chance{commitment="likely"}', values: 0.6x21}
      - {series: 'pacerank_commitment_chance{commitment="settled"}', values: 0x21}
      - {series: 'pacerank_commitment_outcome{commitment="settled",outcome="missed"}', values: 1x21}
    alert_rule_test:
      - {eval_time: 1m, alertname: PacerankChanceLow, exp_alerts: []}
      - eval_time: 19m
        alertname: PacerankChanceLow
        exp_alerts:
          - exp_labels: {severity: ticket, commitment: open}
            exp_annotations:
              summary: "open is more likely to be missed than kept."
  - interval: 1m
    input_series:
      - {series: 'pacerank_feedback_silent', values: 0 1x20}
    alert_rule_test:
      - {eval_time: 1m, alertname: PacerankFeedbackSilent, exp_alerts: []}
      - eval_time: 19m
        alertname: PacerankFeedbackSilent
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: "Feedback has stopped arriving, and pacing goes on by predictions."
  - interval: 1m
    input_series:
      - {series: 'pacerank_learning_silent{signal="click"}', values: 0 1x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: PacerankLearningSilent, exp_alerts: []}
      - eval_time: 19m
        alertname: PacerankLearningSilent
        exp_alerts:
          - exp_labels: {severity: ticket, signal: click}
            exp_annotations:
              summary: "No events of click are arriving, so learning stands still."
  - interval: 1m
    input_series:
      - {series: 'pacerank_broken{part="learning",instance="a"}', values: 0 1x5}
      - {series: 'pacerank_broken{part="learning",instance="b"}', values: 0 1x5}
      - {series: 'pacerank_broken{part="pricing",instance="a"}', values: 0x6}
    alert_rule_test:
      - {eval_time: 2m, alertname: PacerankPartBroken, exp_alerts: []}
      - eval_time: 4m
        alertname: PacerankPartBroken
        exp_alerts:
          - exp_labels: {severity: page, part: learning}
            exp_annotations:
              summary: "The part learning is broken, and the others go on."
