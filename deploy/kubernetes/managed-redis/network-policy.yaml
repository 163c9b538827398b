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
    # The port in MANYPEAKS_REDIS, on any host. Add `to` with an ipBlock if Redis's addresses are fixed.
    - ports:
        - port: 6380
