# For KubeRay, with the Prometheus Operator. The coordinator runs in the head pod, with --metrics-port 9464
# --metrics-host 0.0.0.0, and the head's container names that port "cyclewalk".
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: cyclewalk
  labels:
    release: prometheus  # whatever your Prometheus's podMonitorSelector asks for
spec:
  selector:
    matchLabels:
      ray.io/node-type: head
  podMetricsEndpoints:
    - port: cyclewalk
      # A finished run waits up to 30 s for its final values to be scraped.
      interval: 10s
