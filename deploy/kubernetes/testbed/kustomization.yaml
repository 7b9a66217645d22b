# The testbed, in a namespace of its own. docs/deploying.md has the steps.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: peerd-testbed
resources: [namespace.yaml, observer.yaml, peers.yaml]

images:
  - {name: peerd, newName: peerd, newTag: 0.1.0}  # name your registry here

replicas:
  - {name: peer, count: 100}  # any number keeps the roles in proportion

configMapGenerator:
  - name: testbed
    literals:
      - PEERD_SCHEME=robust
      - TESTBED_SCANNERS=1
      - TESTBED_NOTICE=0
