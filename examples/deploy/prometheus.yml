# Give Prometheus the token that can only read metrics, never the peer's own:
#
#   sudo -u fpnode fpnode metrics-token --dir /var/lib/fpnode |
#       sudo install -m 400 -o prometheus /dev/stdin /etc/prometheus/fpnode-token
#
# This scrapes peers behind nginx.conf. One job has one token, so they must share theirs.

scrape_configs:
  - job_name: fpnode
    scheme: https
    metrics_path: /fpnode/metrics
    authorization:
      credentials_file: /etc/prometheus/fpnode-token
    static_configs:
      - targets: [athens.example.com, berlin.example.com]
