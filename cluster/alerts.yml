# Prometheus alert rules. Scrape every coordinator, under the job name "pcube".
# Coordinators report the same shards and nodes, hence the max() and min() over them.
groups:
  - name: pcube
    rules:
      - alert: PcubeCoordinatorDown
        expr: up{job="pcube"} == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes"

      - alert: PcubeCatalogUnavailable
        expr: max by (job) (pcube_catalog_up) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "No coordinator reaches the catalog. Start a majority of them"

      - alert: PcubeShardsUnavailable
        expr: max by (job, table) (pcube_shards_unavailable) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "No replica answers for {{ $value }} shards of {{ $labels.table }}"

      - alert: PcubeShardsLeaderless
        expr: min by (job, table) (pcube_shards_leaderless) > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} shards of {{ $labels.table }} cannot take writes"

      - alert: PcubeNodeDown
        expr: max by (job, node) (pcube_node_up) == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Node {{ $labels.node }} is down. Start it, or drain it if it is gone for good"

      - alert: PcubeShardsDegraded
        expr: max by (job, table) (pcube_shards_degraded) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} shards of {{ $labels.table }} lack a replica. Is there a worker to rebuild it on?"

      - alert: PcubeReplicasLagging
        expr: max by (job, node) (pcube_raft_lag_entries) > 1000
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Node {{ $labels.node }} is {{ $value }} log entries behind. Check its disk and network"

      - alert: PcubeMergeDebt
        expr: max by (job, table) (pcube_merge_debt_segments / pcube_shards) > 32
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Merging lags behind writes to {{ $labels.table }}. Write in larger batches, or add workers"

      - alert: PcubeStorageErrors
        expr: sum by (job, code) (increase(pcube_errors_total{code=~"corrupt|io|internal"}[10m])) > 0
        labels: { severity: critical }
        annotations:
          summary: "Statements fail with the code {{ $labels.code }}. See the log"
