apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: manypeaks-to-redis
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: manypeaks
  policyTypes: [Egress]
  egress:
    - to:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: manypeaks-redis
      ports:
        - port: 6379
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: manypeaks-redis
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: manypeaks-redis
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: manypeaks
      ports:
        - port: 6379
