apiVersion: apps/v1
kind: Deployment
metadata:
  name: wavemend-api
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/component: api }
  template:
    metadata:
      labels: { app.kubernetes.io/component: api }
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
          args: [serve, --role, api]
          envFrom:
            - secretRef: { name: wavemend }
          env:
            # What a worker can give to one job: three quarters of its memory, and its disk.
            - { name: WAVEMEND_MAX_JOB_MEMORY, value: 3GiB }
            - { name: WAVEMEND_MAX_JOB_SCRATCH, value: 40GiB }
          resources:
            # Uploads pass through the scratch space, and probing one may start FFmpeg.
            requests: { cpu: 250m, memory: 512Mi, ephemeral-storage: 16Gi }
            limits: { memory: 2Gi }
          lifecycle:
            # The service goes on sending requests for a moment after a pod is told to stop.
            preStop:
              exec: { command: [sleep, "5"] }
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
apiVersion: v1
kind: Service
metadata:
  name: wavemend
spec:
  selector: { app.kubernetes.io/component: api }
  ports:
    - { name: http, port: 80, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: wavemend-api
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/component: api }
