apiVersion: apps/v1
kind: Deployment
metadata:
  name: event-forge-relay
spec:
  replicas: 2
  # An old pod stops only once a new one is ready, so a config that cannot start replaces nothing.
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels:
      app.kubernetes.io/name: event-forge-relay
  template:
    metadata:
      labels:
        app.kubernetes.io/name: event-forge-relay
      annotations:
        prometheus.io/scrape: 'true'
        prometheus.io/port: '9464'
        prometheus.io/path: /metrics
    spec:
      # drainTimeoutMs in relay.yml, and 30 s to give back unfinished messages and close the connections.
      terminationGracePeriodSeconds: 60
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: event-forge-relay
      containers:
        - name: relay
          image: event-forge-relay
          # DATABASE_URL, and the variables that relay.yml names.
          envFrom:
            - secretRef: { name: event-forge-relay }
          ports:
            - { name: http, containerPort: 9464 }
          # The relay listens only once its store is open, which may include a migration.
          startupProbe:
            httpGet: { path: /health/live, port: http }
            periodSeconds: 2
            failureThreshold: 150
          # This route does not ask the database, because a restart does not end an outage.
          livenessProbe:
            httpGet: { path: /health/live, port: http }
            timeoutSeconds: 5
          # This one does, and waits up to 2 s for its answer.
          readinessProbe:
            httpGet: { path: /health, port: http }
            timeoutSeconds: 3
          resources:
            requests: { cpu: 100m, memory: 256Mi }
            limits: { memory: 512Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /app/config, readOnly: true }
      volumes:
        - name: config
          configMap: { name: event-forge-relay }
