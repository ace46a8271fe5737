global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: pacerank
    static_configs:
      - targets: ["serve:8000"]
  - job_name: pacerank-job
    static_configs:
      - targets: ["job:9100"]
