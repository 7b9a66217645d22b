# A single PostgreSQL for the mediator. With a managed one, leave this out and change --database.
apiVersion: v1
kind: Service
metadata:
  name: postgres
spec:
  selector: {app: peerd-postgres}
  ports: [{name: postgres, port: 5432}]
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: postgres
spec:
  serviceName: postgres
  replicas: 1
  selector:
    matchLabels: {app: peerd-postgres}
  template:
    metadata:
      labels: {app: peerd-postgres}
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsUser: 999, runAsGroup: 999, fsGroup: 999, fsGroupChangePolicy: OnRootMismatch}
      containers:
        - name: postgres
          image: postgres:15
          env:
            - {name: POSTGRES_USER, value: peerd}
            - {name: PGDATA, value: /var/lib/postgresql/data/peerd}
            - name: POSTGRES_PASSWORD
              valueFrom: {secretKeyRef: {name: peerd, key: database-password}}
          ports: [{name: postgres, containerPort: 5432}]
          readinessProbe: {exec: {command: [pg_isready, --username=peerd]}}
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts: [{name: data, mountPath: /var/lib/postgresql/data}]
  volumeClaimTemplates:
    - metadata: {name: data}
      spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 10Gi}}}
