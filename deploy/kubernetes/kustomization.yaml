# Postgres, Redis and the broker are yours to run. docs/deployment.md says how to create the secrets that name them.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: readside

images:
  # Your own private registry: the image must not be published.
  - name: readside
    newName: registry.example.com/readside
    newTag: 0.1.0

labels:
  - pairs: { app.kubernetes.io/name: readside }
    includeSelectors: true

resources:
  - setup.yaml
  - read-api.yaml
  - cache-projector.yaml
  - cdc-relay.yaml
  # Only for the blog view.
  - write-api.yaml

# The name gets a hash of the content, so that a change of views rolls the pods.
configMapGenerator:
  - name: readside-views
    files: [readside.yaml]
    options:
      labels: { app.kubernetes.io/component: setup }
