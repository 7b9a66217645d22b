apiVersion: v1
kind: Namespace
metadata:
  name: peerd-testbed
  labels: {pod-security.kubernetes.io/enforce: restricted, pod-security.kubernetes.io/warn: restricted}
---
# The testbed's network is open, and its observer takes anyone's word. So no other pod may reach them.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: only-the-testbed
spec:
  podSelector: {}
  policyTypes: [Ingress]
  ingress:
    - from: [{podSelector: {}}]
