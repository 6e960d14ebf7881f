# For a Prometheus inside the cluster that may list and watch pods. It scrapes pods, not a Service, so that one that is
# not ready is still seen.
global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: readside
    kubernetes_sd_configs:
      - role: pod
        namespaces: { names: [readside] }
    relabel_configs:
      - action: keep
        source_labels:
          - __meta_kubernetes_pod_label_app_kubernetes_io_name
          - __meta_kubernetes_pod_container_port_name
          - __meta_kubernetes_pod_phase
        regex: readside;admin;Running
      - source_labels: [__meta_kubernetes_pod_name]
        target_label: instance
