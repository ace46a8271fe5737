# The pricing job. One replica prices, and the other stands by with a copy of the ledger.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: pacerank-job
spec:
  replicas: 2
  minReadySeconds: 10
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app: pacerank-job}
  template:
    metadata:
      labels: {app: pacerank-job}
    spec:
      terminationGracePeriodSeconds: 40
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001 # so that this user can write to a persistent volume
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: pacerank-job
          image: pacerank
          args: [price, --metrics-host, 0.0.0.0, --metrics-port, "9100"]
          envFrom:
            - secretRef: {name: pacerank}
          ports:
            - {name: http, containerPort: 9100}
          readinessProbe:
            httpGet: {path: /readyz, port: http}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            initialDelaySeconds: 30
          resources:
            requests: {cpu: "1", memory: 1Gi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: pacerank-job
spec:
  publishNotReadyAddresses: true # its metrics matter most when it cannot price
  selector: {app: pacerank-job}
  ports:
    - {name: http, port: 9100, targetPort: http}
