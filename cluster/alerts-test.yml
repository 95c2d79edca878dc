# Run with: promtool test rules cluster/alerts-test.yml
rule_files: [alerts.yml]
tests:
  - name: a lost shard alerts once, however many coordinators report it
    interval: 1m
    input_series:
      - series: pcube_shards_unavailable{job="pcube", instance="a", table="flights"}
        values: 0 0 2 2 2
      - series: pcube_shards_unavailable{job="pcube", instance="b", table="flights"}
        values: 0 0 2 2 2
    alert_rule_test:
      - { eval_time: 2m, alertname: PcubeShardsUnavailable, exp_alerts: [] }
      - eval_time: 4m
        alertname: PcubeShardsUnavailable
        exp_alerts:
          - exp_labels: { severity: critical, job: pcube, table: flights }
            exp_annotations: { summary: No replica answers for 2 shards of flights }

  - name: the catalog is available while any coordinator reaches it
    interval: 1m
    input_series:
      - series: pcube_catalog_up{job="pcube", instance="a"}
        values: 0 0 0 0 0 0
      - series: pcube_catalog_up{job="pcube", instance="b"}
        values: 1 1 1 0 0 0
    alert_rule_test:
      - { eval_time: 2m, alertname: PcubeCatalogUnavailable, exp_alerts: [] }
      - eval_time: 5m
        alertname: PcubeCatalogUnavailable
        exp_alerts:
          - exp_labels: { severity: critical, job: pcube }
            exp_annotations: { summary: No coordinator reaches the catalog. Start a majority of them }
