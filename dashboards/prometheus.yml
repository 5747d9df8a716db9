# Scrapes the Ray nodes of hpcfwi jobs. Relative paths start at this file's folder.
global:
  scrape_interval: 5s

scrape_configs:
  - job_name: ray
    authorization:
      credentials_file: ray_token  # the jobs' RAY_AUTH_TOKEN_PATH; without it every node answers 401
    file_sd_configs:
      - refresh_interval: 5s
        files:
          - targets/*.json  # the jobs' compute.prometheus_dir
          # On the head of a cluster from `ray start`, Ray's own list follows nodes as they join:
          # - /tmp/ray/prom_metrics_service_discovery.json
