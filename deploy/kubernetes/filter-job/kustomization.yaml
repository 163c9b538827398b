# Workers that run the filter example, in the service's namespace.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - job.yaml
images:
  - name: manypeaks-filter
    newName: manypeaks-filter  # Where you pushed it.
    newTag: 0.1.0
