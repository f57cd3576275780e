# For a run on this machine with --metrics-port 9464, or one whose port is forwarded to it.
global:
  # A finished run waits up to 30 s for its final values to be scraped.
  scrape_interval: 10s
  evaluation_interval: 30s

rule_files:
  - ../../dashboards/prometheus/alerts.yml

scrape_configs:
  - job_name: cyclewalk
    static_configs:
      - targets: ["127.0.0.1:9464"]
