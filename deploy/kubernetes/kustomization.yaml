# API nodes and workers, on a PostgreSQL database and a bucket of your own: see docs/operating.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - api.yaml
  - worker.yaml

labels:
  - pairs:
      app.kubernetes.io/name: wavemend
    includeSelectors: true

# Build the Dockerfile, push the image, and name it in an overlay.
images:
  - name: wavemend
    newTag: 0.3.0
