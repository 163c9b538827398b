# The service, on a Redis that someone else runs. Its password goes in deploy/secrets/redis-password.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../base
  - network-policy.yaml
configMapGenerator:
  - name: manypeaks
    behavior: merge
    literals:
      - MANYPEAKS_REDIS=rediss://default@redis.example.com:6380
      # How many replicas that Redis has. Remove this if workers should go on while one is down.
      - MANYPEAKS_WAIT_FOR_REPLICAS=1
images:
  - name: manypeaks
    newName: manypeaks  # Where you pushed it.
    newTag: 0.1.0
