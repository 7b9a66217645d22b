# Mediator replicas. They share one key and one database, and keep nothing of their own.
apiVersion: v1
kind: Service
metadata:
  name: mediator
spec:
  selector: {app: peerd-mediator}
  ports:
    - {name: peer, port: 7410}
    - {name: api, port: 7411}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: mediator
spec:
  replicas: 2
  selector:
    matchLabels: {app: peerd-mediator}
  template:
    metadata:
      labels: {app: peerd-mediator}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: {runAsNonRoot: true, fsGroup: 10001, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: mediator
          image: peerd:0.1.0
          command: [peerd-mediator]
          args:
            - run
            - --key=/secret/key.pem
            - --database=postgresql://peerd@postgres/peerd
            - "--listen=[::]:7410"
            - "--api=[::]:7411"
            - --api-host=mediator
          env:
            - name: PGPASSWORD
              valueFrom: {secretKeyRef: {name: peerd, key: database-password}}
            - name: PEERD_NETWORK_SECRET
              valueFrom: {secretKeyRef: {name: peerd, key: network-secret}}
          ports:
            - {name: peer, containerPort: 7410}
            - {name: api, containerPort: 7411}
          # The ports open once the database is migrated, which may take ten minutes.
          startupProbe: {httpGet: {path: /healthz, port: api}, periodSeconds: 2, timeoutSeconds: 2, failureThreshold: 330}
          # Without its database a replica is not ready. It is still alive, since a restart would not help.
          readinessProbe: {httpGet: {path: /readyz, port: api}, periodSeconds: 5, timeoutSeconds: 5, failureThreshold: 2}
          livenessProbe: {httpGet: {path: /healthz, port: api}, timeoutSeconds: 10}
          resources: {requests: {cpu: 100m, memory: 128Mi}, limits: {memory: 512Mi}}
          securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: home, mountPath: /data}
            - {name: key, mountPath: /secret, readOnly: true}
      volumes:
        - {name: home, emptyDir: {}}
        - name: key
          secret:
            secretName: peerd
            defaultMode: 288  # 0440
            items: [{key: mediator-key, path: key.pem}]
