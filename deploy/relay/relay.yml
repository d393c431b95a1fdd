# The database comes from DATABASE_URL.
log:
  format: json
  level: info
# If you raise this, raise terminationGracePeriodSeconds in deployment.yaml by as much.
drainTimeoutMs: 30000
pipelines:
  events:
    from: outbox
    to:
      transport: rabbitmq
      url: ${RABBITMQ_URL}
