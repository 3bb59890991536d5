# promtool test rules tests/deploy/alerts.test.yml
rule_files: [../../deploy/prometheus/alerts.yml]
tests:
  - name: a healthy pipeline raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="samplewise"}', values: 1x30}
      - {series: 'process_start_time_seconds{job="samplewise"}', values: 5x10 9x20}
      - {series: samplewise_input_connected, values: 1x30}
      - {series: samplewise_source_connected, values: 1x30}
      - {series: 'samplewise_gaps_total{reason="link"}', values: 4x30}
      - {series: 'samplewise_published_messages_total{part="source",kind="oct"}', values: 0+100x30}
      - {series: 'samplewise_received_messages_total{part="node",kind="oct",instance="0"}', values: 0+60x30}
      - {series: 'samplewise_received_messages_total{part="node",kind="oct",instance="1"}', values: 0+40x30}
      - {series: 'samplewise_latency_seconds_bucket{le="0.01"}', values: 0+100x30}
      - {series: 'samplewise_latency_seconds_bucket{le="+Inf"}', values: 0+100x30}
      - {series: samplewise_malformed_messages_total, values: 0x30}
      - {series: samplewise_checkpoint_failures_total, values: 0x30}
      - {series: samplewise_checkpoint_age_seconds, values: 2x30}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 25m, exp_samples: []}

  - name: each fault raises its alert
    interval: 1m
    input_series:
      - {series: 'up{job="samplewise"}', values: 0x30}
      - {series: 'process_start_time_seconds{job="samplewise"}', values: 0+60x30}
      - {series: samplewise_input_connected, values: 0x30}
      - {series: samplewise_source_connected, values: 0x30}
      - {series: 'samplewise_gaps_total{reason="link"}', values: 0+1x30}
      - {series: 'samplewise_gaps_total{reason="budget"}', values: 0+1x30}
      - {series: 'samplewise_published_messages_total{part="source",kind="oct"}', values: 0+100x30}
      - {series: 'samplewise_received_messages_total{part="node",kind="oct"}', values: 0+60x30}
      - {series: 'samplewise_published_messages_total{part="source",kind="gyro"}', values: 0+100x30}
      - {series: 'samplewise_latency_seconds_bucket{le="1"}', values: 0+90x30}
      - {series: 'samplewise_latency_seconds_bucket{le="2"}', values: 0+100x30}
      - {series: 'samplewise_latency_seconds_bucket{le="+Inf"}', values: 0+100x30}
      - {series: samplewise_malformed_messages_total, values: 0+1x30}
      - {series: samplewise_checkpoint_age_seconds, values: 0+60x30}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 25m
        exp_samples:
          - {labels: '{alertname="SamplewisePartDown"}', value: 1}
          - {labels: '{alertname="SamplewiseRestarting"}', value: 1}
          - {labels: '{alertname="SamplewiseInputDisconnected"}', value: 1}
          - {labels: '{alertname="SamplewiseInstrumentSilent"}', value: 1}
          - {labels: '{alertname="SamplewiseSamplesLost"}', value: 1}
          - {labels: '{alertname="SamplewiseOverloaded"}', value: 1}
          - {labels: '{alertname="SamplewiseStreamsUnclaimed"}', value: 2}
          - {labels: '{alertname="SamplewiseSlow"}', value: 1}
          - {labels: '{alertname="SamplewiseMalformedInput"}', value: 1}
          - {labels: '{alertname="SamplewiseCheckpointsFailing"}', value: 1}

  - name: a gap before the first scrape, of a new pod or after a restart with the same count
    interval: 1m
    input_series:
      - {series: 'up{job="samplewise"}', values: 1x30}
      - {series: 'process_start_time_seconds{job="samplewise",instance="new"}', values: _x22 9x7}
      - {series: 'samplewise_gaps_total{job="samplewise",instance="new",reason="link"}', values: _x22 1x7}
      - {series: 'process_start_time_seconds{job="samplewise",instance="again"}', values: 5x22 9x7}
      - {series: 'samplewise_gaps_total{job="samplewise",instance="again",reason="queue"}', values: 1x30}
      - {series: 'process_start_time_seconds{job="samplewise",instance="old"}', values: 5x30}
      - {series: 'samplewise_gaps_total{job="samplewise",instance="old",reason="link"}', values: 1x30}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 25m
        exp_samples:
          - {labels: '{alertname="SamplewiseSamplesLost",instance="new"}', value: 1}
          - {labels: '{alertname="SamplewiseOverloaded",instance="again"}', value: 1}

  - name: the nodes vanish, and then every pod
    interval: 1m
    input_series:
      - {series: 'up{job="samplewise",part="node",kind="oct"}', values: 1x5 stale}
      - {series: 'up{job="samplewise",part="source",kind="oct"}', values: 1x15 stale}
    promql_expr_test:
      - expr: count by (alertname, part) (ALERTS{alertstate="firing"})
        eval_time: 12m
        exp_samples:
          - {labels: '{alertname="SamplewisePartsGone",part="node"}', value: 1}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 25m
        exp_samples:
          - {labels: '{alertname="SamplewisePartsGone"}', value: 3}
