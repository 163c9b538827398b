# The service, with one Redis on a persistent volume.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../base
  - redis.yaml
  - network-policy.yaml
configMapGenerator:
  - name: manypeaks-redis-scripts
    files: [redis.sh]
images:
  - name: manypeaks
    newName: manypeaks  # Where you pushed it.
    newTag: 0.1.0
