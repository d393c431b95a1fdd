# Example alert rules for event-forge/prometheus. Adjust the thresholds to your service.
# The rules use max, not sum, because every replica reports the backlog of the whole box.
# Add your own labels, such as namespace, to each "by".
groups:
  - name: event-forge
    rules:
      - alert: EventForgeDeadLetters
        expr: max by (job, box) (event_forge_dead_letters) > 0
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.box }} has {{ $value }} dead letters.'
          description: Later messages with the same key wait behind them. Fix the cause and replay them, or resolve them.

      - alert: EventForgeLag
        expr: max by (job, box) (event_forge_lag_seconds) > 300
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: 'A message of {{ $labels.box }} has been due for {{ $value | humanizeDuration }}.'
          description: Look for an outage, a pause, a held key or a missing handler before adding replicas.

      - alert: EventForgeBacklog
        expr: max by (job, box) (event_forge_backlog{state="pending"}) > 5000
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.box }} has at least {{ $value }} messages waiting.'
          description: Counting may stop at the cap option of prometheus(), so keep this threshold below that cap.

      - alert: EventForgeNobodyPolls
        expr: max by (job, box) (event_forge_polling) == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: 'No replica polls {{ $labels.box }}.'

      - alert: EventForgeStoreUnavailable
        expr: event_forge_store_up == 0 or event_forge_stalled_seconds > 30
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: 'The store of {{ $labels.box }} does not answer {{ $labels.instance }}.'
          description: The alerts on lag, backlog and dead letters cannot fire while no replica gets an answer.

      - alert: EventForgeOutage
        expr: max by (job, box, name) (event_forge_unavailable) == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.name }} of {{ $labels.box }} is unavailable.'
          description: Its work is paused and uses no attempts. It resumes by itself when the outage ends.

      - alert: EventForgeAttemptsFail
        expr: >
          sum by (job, box) (rate(event_forge_outcomes_total{outcome=~"retrying|dead"}[10m]))
          / sum by (job, box) (rate(event_forge_outcomes_total[10m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $value | humanizePercentage }} of the attempts of {{ $labels.box }} fail.'

      - alert: EventForgeLeftPaused
        expr: max by (job, box, destination) (event_forge_paused) == 1
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.destination }} of {{ $labels.box }} has been paused for an hour.'

      - alert: EventForgeBackgroundErrors
        expr: sum by (job, box) (increase(event_forge_background_errors_total[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: 'Background work of {{ $labels.box }} fails. The log has the cause.'
