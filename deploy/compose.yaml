# A Ray cluster with Prometheus and Grafana, on one machine. docs/monitoring.md has the steps. Once it is up:
#
#   docker compose -f deploy/compose.yaml exec ray-head \
#     cyclewalk run state.json --districts 14 --out state.zarr --address auto --metrics-port 9464 --metrics-host 0.0.0.0
name: cyclewalk

x-ray: &ray
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  # The store is written as you, so that you can read and delete it.
  user: "${CYCLEWALK_USER:?set it to your user and group ids, as in 1000:1000}"
  working_dir: /data
  environment:
    HOME: /tmp
    USER: cyclewalk
    RAY_AUTH_MODE: token
    RAY_AUTH_TOKEN: "${RAY_AUTH_TOKEN:?set it to a long random string}"
    RAY_USAGE_STATS_ENABLED: "0"
  volumes:
    - type: bind
      source: "${CYCLEWALK_DATA:?set it to the absolute path of the directory for graphs and runs}"
      target: /data
  networks: [cluster]
  init: true
  shm_size: 512m
  restart: unless-stopped

services:
  ray-head:
    <<: *ray
    # The head runs the coordinator and no chains.
    entrypoint: [ray, start]
    command:
      - --head
      - --port=6379
      - --num-cpus=0
      - --object-store-memory=200000000
      - --include-dashboard=false
      - --disable-usage-stats
      - --block
    healthcheck:
      test: [CMD, ray, health-check, "--address=ray-head:6379"]
      interval: 15s
      timeout: 15s
      start_period: 60s

  ray-worker:
    <<: *ray
    entrypoint: [ray, start]
    command:
      - --address=ray-head:6379
      - --num-cpus=${CYCLEWALK_WORKER_CPUS:-2}
      - --object-store-memory=200000000
      - --block
    deploy:
      replicas: 2
    depends_on:
      ray-head:
        condition: service_healthy

  prometheus:
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/cyclewalk/deploy/monitoring/prometheus-compose.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=30d
    volumes:
      # Mounted as they lie in the repository, so that the configuration's relative path finds the rules.
      - ./monitoring:/etc/cyclewalk/deploy/monitoring:ro
      - ../dashboards/prometheus:/etc/cyclewalk/dashboards/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]
    networks: [cluster, default]
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.3.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: "${GRAFANA_PASSWORD:?set it to the password for Grafana's admin user}"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/cyclewalk/dashboards/run.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
    volumes:
      - ./monitoring/grafana/datasources:/etc/grafana/provisioning/datasources:ro
      - ./monitoring/grafana/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ../dashboards/grafana:/etc/cyclewalk/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [prometheus]
    restart: unless-stopped

networks:
  # No route out, and none of Ray's ports is published. Set this to false for a store on S3 or GCS.
  cluster:
    internal: true

volumes:
  prometheus:
  grafana:
