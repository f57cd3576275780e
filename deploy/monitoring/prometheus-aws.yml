# For a Prometheus inside the network of a cluster made by `ray up`. It finds the head by the launcher's own
# tags and scrapes its private address, so run with --metrics-port 9464 --metrics-host 0.0.0.0, and open that
# port to this Prometheus alone. From outside, forward the port and use prometheus.yml instead.
global:
  # A finished run waits up to 30 s for its final values to be scraped.
  scrape_interval: 10s
  evaluation_interval: 30s

rule_files:
  - ../../dashboards/prometheus/alerts.yml

scrape_configs:
  - job_name: cyclewalk
    ec2_sd_configs:
      - region: us-east-1  # as in the launcher file
        port: 9464
        filters:
          - {name: "tag:ray-cluster-name", values: [cyclewalk]}
          - {name: "tag:ray-node-type", values: [head]}
          - {name: instance-state-name, values: [running]}
