# For ../compose.yaml, where the coordinator runs in the head's container.
global:
  # A finished run waits up to 30 s for its final values to be scraped.
  scrape_interval: 10s
  evaluation_interval: 30s

rule_files:
  - ../../dashboards/prometheus/alerts.yml

scrape_configs:
  - job_name: cyclewalk
    static_configs:
      - targets: ["ray-head:9464"]
