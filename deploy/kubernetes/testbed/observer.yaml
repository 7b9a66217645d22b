# Gives the peers their work, and knows their true roles. It is not a peer.
apiVersion: v1
kind: Service
metadata:
  name: observer
spec:
  clusterIP: None  # peers join each other at the addresses that the observer sees, so none may be rewritten
  selector: {app: peerd-observer}
  ports: [{name: conductor, port: 7402}]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: observer
spec:
  replicas: 1
  strategy: {type: Recreate}  # two would split the peers between them
  selector:
    matchLabels: {app: peerd-observer}
  template:
    metadata:
      labels: {app: peerd-observer}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001, runAsGroup: 10001, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: observer
          image: peerd:0.1.0
          command: [python, -m, peerd.lab.live]
          args:
            - conduct
            - "--listen=[$(POD_IP)]:7402"
            - --memory=1000000  # it is the scheduler that knows how many peers fit
          env:
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
          envFrom: [{configMapRef: {name: testbed}}]
          ports: [{name: conductor, containerPort: 7402}]
          readinessProbe: {tcpSocket: {port: conductor}, periodSeconds: 5}
          resources: {requests: {cpu: 100m, memory: 128Mi}, limits: {memory: 512Mi}}
          securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
