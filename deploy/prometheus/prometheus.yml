global:
  scrape_interval: 30s
  evaluation_interval: 30s

rule_files: [rules.yml]

# A firing rule tells nobody until it has an Alertmanager:
# alerting:
#   alertmanagers:
#     - static_configs:
#         - targets: ["alertmanager.example.org:9093"]

scrape_configs:
  - job_name: plant-twin # the rules and the dashboard go by this name
    basic_auth:
      username: prometheus
      password_file: /run/secrets/twin_prometheus
    static_configs:
      - targets: ["twin:8050"]
