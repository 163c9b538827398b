# The kubelet's probes and `kubectl port-forward` need no rule. Each overlay opens the way to Redis.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: manypeaks
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: manypeaks
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              manypeaks/client: "true"
        - namespaceSelector:
            matchLabels:
              manypeaks/client: "true"
      ports:
        - port: 50051
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: monitoring
      ports:
        - port: 9090
  egress:
    - ports:
        - { port: 53, protocol: UDP }
        - { port: 53, protocol: TCP }
