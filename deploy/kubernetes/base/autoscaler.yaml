apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: manypeaks
spec:
  scaleTargetRef:
    apiVersion: apps/v1
    kind: Deployment
    name: manypeaks
  minReplicas: 2
  # About as many as one Redis shard can keep busy.
  maxReplicas: 6
  metrics:
    - type: Resource
      resource:
        name: cpu
        # Of the request, and so 0.4 of a core.
        target: { type: Utilization, averageUtilization: 80 }
  behavior:
    scaleUp:
      # A new replica gets its share only as connections reach their maximum age of a minute.
      policies:
        - { type: Pods, value: 2, periodSeconds: 90 }
