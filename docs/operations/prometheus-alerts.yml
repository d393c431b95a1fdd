# Example alert rules for event-forge/prometheus. Fit the thresholds to your service.
# Every replica reports the whole box's backlog, hence max. Add your own labels, such as namespace, to each "by".
groups:
  - name: event-forge
    rules:
      - alert: EventForgeDeadLetters
        expr: max by (job, box) (event_forge_dead_letters) > 0
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.box }} has {{ $value }} dead letters.'
          description: Each holds its key. Mend the cause and replay them, or resolve them.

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
          description: Counting may stop at the option cap, so keep this threshold below it.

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
          description: The alerts on lag, backlog and dead letters are blind while no replica gets an answer.

      - alert: EventForgeOutage
        expr: max by (job, box, name) (event_forge_unavailable) == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.name }} of {{ $labels.box }} is unavailable.'
          description: Its work is paused, uses no attempts, and resumes unaided.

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
