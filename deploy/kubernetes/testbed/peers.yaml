# A pod's index decides its role. peer-0 is honest, and its page is the one to watch.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: peer
spec:
  serviceName: peers
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: peerd-testbed-peer}
  template:
    metadata:
      labels: {app: peerd-testbed-peer}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 10
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: peer
          image: peerd:0.1.0
          command: [python, -m, peerd.lab.live]
          args:
            - play
            - --place=$(POD_INDEX)
            - --conductor=observer:7402
            - "--listen=[$(POD_IP)]:7400"
            - --api=127.0.0.1:7401  # `kubectl port-forward` reaches it, and no other pod does
            - --data=/data
            - --link=/data/home
          env:
            - name: POD_INDEX
              valueFrom:
                fieldRef: {fieldPath: "metadata.labels['apps.kubernetes.io/pod-index']"}
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
            - {name: PEERD_HOME, value: /data/home}
            # Without docstrings and column numbers, a peer is 2 MB smaller.
            - {name: PYTHONOPTIMIZE, value: "2"}
            - {name: PYTHONNODEBUGRANGES, value: "1"}
          envFrom: [{configMapRef: {name: testbed}}]
          ports: [{name: peer, containerPort: 7400}]
          resources: {requests: {cpu: 20m, memory: 80Mi}, limits: {memory: 256Mi}}
          securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
          volumeMounts: [{name: data, mountPath: /data}]
      volumes: [{name: data, emptyDir: {}}]
