# The serving tier. docs/deployment.md says how to make its Secret and its ConfigMap.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: pacerank
spec:
  replicas: 2
  minReadySeconds: 10
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app: pacerank}
  template:
    metadata:
      labels: {app: pacerank}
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
        - name: pacerank
          image: pacerank
          args: [serve, --plan, /etc/pacerank/plan.yaml, --workers, "2"]
          envFrom:
            - secretRef: {name: pacerank}
          ports:
            - {name: http, containerPort: 8000}
          readinessProbe:
            httpGet: {path: /readyz, port: http}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            initialDelaySeconds: 30
          lifecycle:
            preStop: # go on serving until the pod has left the Service
              exec: {command: [sleep, "5"]}
          resources:
            requests: {cpu: "1", memory: 1Gi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: plan, mountPath: /etc/pacerank, readOnly: true}
      volumes:
        - {name: tmp, emptyDir: {}}
        - {name: plan, configMap: {name: pacerank-plan}}
---
apiVersion: v1
kind: Service
metadata:
  name: pacerank
spec:
  selector: {app: pacerank}
  ports:
    - {name: http, port: 8000, targetPort: http}
