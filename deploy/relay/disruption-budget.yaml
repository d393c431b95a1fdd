apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: event-forge-relay
spec:
  maxUnavailable: 1
  # An outage of the database makes every pod unready. Without this, it would also keep nodes from being drained.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: event-forge-relay
