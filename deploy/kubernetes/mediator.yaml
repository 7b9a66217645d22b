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
            - --api=0.0.0.0:7411
            - --api-host=mediator
          env:
            - name: PGPASSWORD
              valueFrom: {secretKeyRef: {name: peerd, key: database-password}}
            - name: PEERD_NETWORK_SECRET
              valueFrom: {secretKeyRef: {name: peerd, key: network-secret}}
          ports:
            - {name: peer, containerPort: 7410}
            - {name: api, containerPort: 7411}
          # /v1/status needs the database; /healthz does not.
          readinessProbe: {httpGet: {path: /v1/status, port: api}, timeoutSeconds: 6}
          livenessProbe: {httpGet: {path: /healthz, port: api}, initialDelaySeconds: 30}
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
