# Example rules. They expect the target labels that prometheus.yml sets: job, part and kind.
groups:
  - name: samplewise
    rules:
      # The processes that were first seen within the last five minutes.
      - record: samplewise:young
        expr: |
          process_start_time_seconds{job="samplewise"}
            unless process_start_time_seconds == process_start_time_seconds offset 5m

      - alert: SamplewisePartDown
        expr: up{job="samplewise"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."

      # A pod that has gone is no longer a target, so it has no `up` that could be 0.
      - alert: SamplewisePartsGone
        expr: |
          absent(up{job="samplewise"})
          or
          count by (part, kind) (max_over_time(up{job="samplewise"}[1d]))
            unless count by (part, kind) (up{job="samplewise"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No {{ $labels.kind }} {{ $labels.part }} pod is left."

      - alert: SamplewiseRestarting
        expr: changes(process_start_time_seconds{job="samplewise"}[15m]) > 2
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps restarting. Its log says why."

      - alert: SamplewiseInputDisconnected
        expr: samplewise_input_connected == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach {{ $labels.endpoint }}, or their keys do not match."

      - alert: SamplewiseInstrumentSilent
        expr: samplewise_source_connected == 0
        for: 5m # Longer for a sounder that reports less often.
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not hear its instrument."

      # `increase` cannot see what was counted before a process's first scrape, so for a young process
      # the next rules look at the count itself.
      - alert: SamplewiseSamplesLost
        expr: |
          increase(samplewise_gaps_total{reason!~"budget|queue"}[5m]) > 0
          or samplewise_gaps_total{reason!~"budget|queue"} > 0 and on (job, instance) samplewise:young
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has reported gaps ({{ $labels.reason }})."

      - alert: SamplewiseOverloaded
        expr: |
          increase(samplewise_gaps_total{reason=~"budget|queue"}[5m]) > 0
          or samplewise_gaps_total{reason=~"budget|queue"} > 0 and on (job, instance) samplewise:young
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} sheds input. Give it a whole core, or add replicas."

      - alert: SamplewiseStreamsUnclaimed
        expr: |
          sum by (kind) (rate(samplewise_published_messages_total{part="source"}[10m])) > 0
          unless
          sum by (kind) (rate(samplewise_received_messages_total{part="node"}[10m]))
            > 0.9 * sum by (kind) (rate(samplewise_published_messages_total{part="source"}[10m]))
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "Some {{ $labels.kind }} streams reach no node. Compare the pods with SAMPLEWISE_REPLICAS."

      - alert: SamplewiseSlow
        expr: histogram_quantile(0.99, rate(samplewise_latency_seconds_bucket[5m])) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} takes over a second for 1% of its messages."

      - alert: SamplewiseMalformedInput
        expr: |
          increase(samplewise_malformed_messages_total[5m]) > 0
          or samplewise_malformed_messages_total > 0 and on (job, instance) samplewise:young
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refuses messages. Its log gives the cause."

      - alert: SamplewiseCheckpointsFailing
        expr: increase(samplewise_checkpoint_failures_total[5m]) > 0 or samplewise_checkpoint_age_seconds > 60
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot save its state. Check the space on its volume."
