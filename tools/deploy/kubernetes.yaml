# Two replicas of the gateway. Push the image of the Containerfile and name it below, edit
# serve.yaml, and give the address of your Redis. Then:
#   kubectl create configmap r2b2 --from-file tools/deploy/serve.yaml
#   kubectl create secret generic r2b2 --from-literal R2B2_REDIS_PASSWORD=...
#   kubectl apply --filename tools/deploy/kubernetes.yaml
# The secret may also hold R2B2_TOKEN and R2B2_UPSTREAM_TOKEN.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: r2b2
spec:
  replicas: 2
  selector:
    matchLabels: {app: r2b2}
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  template:
    metadata:
      labels: {app: r2b2}
    spec:
      # Longer than the drain and a request's timeout together.
      terminationGracePeriodSeconds: 60
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: gateway
          image: r2b2
          # The drain is the time that proxies get to learn that a pod is going.
          args: [/etc/r2b2/serve.yaml, --state, "redis://redis:6379/0", --drain, "10"]
          envFrom:
            - secretRef: {name: r2b2}
          ports:
            - {name: http, containerPort: 8000}
            - {name: grpc, containerPort: 8001}
            - {name: metrics, containerPort: 8002}
          # The metrics port has no TLS and no token, whatever the others have.
          livenessProbe:
            httpGet: {path: /v2/health/live, port: metrics}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /v2/health/ready, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 2
          # 1024 MiB for requests, 480 MiB for tracks, and the program.
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: settings, mountPath: /etc/r2b2, readOnly: true}
      volumes:
        - name: settings
          configMap: {name: r2b2}
---
# The metrics tell an attacker what was noticed, so they are left out.
apiVersion: v1
kind: Service
metadata:
  name: r2b2
spec:
  selector: {app: r2b2}
  ports:
    - {name: http, port: 8000, targetPort: http}
    - {name: grpc, port: 8001, targetPort: grpc, appProtocol: grpc}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: r2b2
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: r2b2}
