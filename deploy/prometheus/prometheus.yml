# For the Compose stack. The alerts and the dashboard take each job whose name starts with "readside" as one installation.
global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: readside
    static_configs:
      - targets: ['write-api:9464', 'cdc-relay:9464', 'cache-projector:9464', 'read-api:9464']
