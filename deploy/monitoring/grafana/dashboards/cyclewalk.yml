apiVersion: 1
providers:
  - name: cyclewalk
    folder: Cycle Walk
    type: file
    options:
      path: /etc/cyclewalk/dashboards
