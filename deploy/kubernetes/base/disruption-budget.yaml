apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: manypeaks
spec:
  maxUnavailable: 1
  # No replica is ready while Redis is away, and that must not block a node's drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: manypeaks
