# The replicas, with no Redis. Apply one of the overlays beside this folder.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - service.yaml
  - autoscaler.yaml
  - disruption-budget.yaml
  - network-policy.yaml
configMapGenerator:
  # Any flag of `manypeaks serve`, as a variable. A change here restarts the replicas one by one.
  - name: manypeaks
    literals:
      - MANYPEAKS_REDIS=redis://manypeaks-redis:6379
      - MANYPEAKS_LOG_FORMAT=json
