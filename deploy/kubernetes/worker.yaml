apiVersion: apps/v1
kind: Deployment
metadata:
  name: wavemend-worker
spec:
  selector:
    matchLabels: { app.kubernetes.io/component: worker }
  template:
    metadata:
      labels: { app.kubernetes.io/component: worker }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "8080" }
    spec:
      # A node hands its jobs back and gives requests 8 s.
      terminationGracePeriodSeconds: 30
      automountServiceAccountToken: false
      # Kubernetes would otherwise set WAVEMEND_* variables for the service, and that prefix is the server's own.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: wavemend
          image: wavemend
          args: [serve, --role, worker]
          envFrom:
            - secretRef: { name: wavemend }
          resources:
            # A worker takes its threads and its memory budget from these limits. The disk has no limit, because
            # a worker sees only the free space: it would exceed the limit, and be evicted.
            requests: { cpu: "2", memory: 4Gi, ephemeral-storage: 40Gi }
            limits: { cpu: "2", memory: 4Gi }
          ports:
            - { name: http, containerPort: 8080 }
          # A node does not listen until it has reached the database and the storage.
          startupProbe:
            httpGet: { path: /healthz, port: 8080 }
            periodSeconds: 2
            failureThreshold: 300
          livenessProbe:
            httpGet: { path: /healthz, port: 8080 }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: 8080 }
            timeoutSeconds: 5
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: scratch, mountPath: /data }
      volumes:
        - name: scratch
          emptyDir: {}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: wavemend-worker
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: wavemend-worker }
  minReplicas: 1
  # Twenty workers and two API nodes use 78 of the 100 connections that PostgreSQL allows by default.
  maxReplicas: 20
  metrics:
    # An adapter must serve sum(max by (status) (wavemend_jobs)) under this name. A worker runs two jobs at once.
    - type: External
      external:
        metric: { name: wavemend_unfinished_jobs }
        target: { type: AverageValue, averageValue: "2" }
  behavior:
    # A job whose worker is removed starts again on another.
    scaleDown:
      stabilizationWindowSeconds: 900
      policies:
        - { type: Pods, value: 1, periodSeconds: 120 }
