# Peers, each with a volume for its key, state and share. docs/deploying.md says which Secret they need.
apiVersion: v1
kind: Service
metadata:
  name: peers
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: peerd-peer}
  ports:
    - {name: peer, port: 7400}
    - {name: api, port: 7401}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: peer
spec:
  serviceName: peers
  replicas: 10
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: peerd-peer}
  template:
    metadata:
      labels: {app: peerd-peer}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 10
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: peerd
          image: peerd:0.1.0
          args:
            - run
            - --share=/share
            - --join=peers:7400
            - --mediator=mediator:7410
            # Brackets fit both kinds of address, and [::] listens on both.
            - "--advertise=[$(POD_IP)]:7400"
            - "--listen=[::]:7400"
            - "--api=[::]:7401"
            - --preset=lan
            # A cluster has no home router, and its pods find each other by --join.
            - --port-mapping=off
            - --lan-discovery=off
          env:
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
            - name: PEERD_NETWORK_SECRET
              valueFrom:
                secretKeyRef: {name: peerd, key: network-secret}
          ports:
            - {name: peer, containerPort: 7400}
            - {name: api, containerPort: 7401}
          readinessProbe:
            httpGet: {path: /healthz, port: api}
          livenessProbe:
            httpGet: {path: /healthz, port: api}
            initialDelaySeconds: 30
            timeoutSeconds: 10
          resources:
            requests: {cpu: 50m, memory: 128Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data, subPath: home}
            - {name: data, mountPath: /share, subPath: share}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
