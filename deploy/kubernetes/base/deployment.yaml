apiVersion: apps/v1
kind: Deployment
metadata:
  name: manypeaks
spec:
  # There is no `replicas`, since each apply would then undo the autoscaler's choice.
  selector:
    matchLabels:
      app.kubernetes.io/name: manypeaks
  strategy:
    rollingUpdate:
      maxUnavailable: 0
      maxSurge: 1
  # Cluster DNS caches answers, so a new replica needs time to be found before an old one goes.
  minReadySeconds: 30
  template:
    metadata:
      labels:
        app.kubernetes.io/name: manypeaks
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9090"
    spec:
      automountServiceAccountToken: false
      # A Service named manypeaks-something would otherwise set MANYPEAKS_ variables.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: manypeaks
      containers:
        - name: manypeaks
          image: manypeaks
          command: [manypeaks]
          args:
            - serve
            - --listen=0.0.0.0:50051
            - --health-listen=0.0.0.0:50052
            - --metrics-listen=0.0.0.0:9090
            - --tls-cert=/secrets/tls/tls.crt
            - --tls-key=/secrets/tls/tls.key
            - --tokens=/secrets/tokens/tokens
            - --redis-password-file=/secrets/redis/password
            - --wait-for-redis
          envFrom:
            - configMapRef:
                name: manypeaks
          ports:
            - { name: grpc, containerPort: 50051 }
            - { name: health, containerPort: 50052 }
            - { name: metrics, containerPort: 9090 }
          startupProbe:
            grpc: { port: 50052, service: liveness }
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            grpc: { port: 50052, service: liveness }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            grpc: { port: 50052, service: readiness }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 3
          resources:
            # A replica can use about one core. A CPU limit would only add latency.
            requests: { cpu: 500m, memory: 512Mi }
            limits: { memory: 1Gi }
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
          # Whole folders: a file mounted with subPath is never updated.
          volumeMounts:
            - { name: tls, mountPath: /secrets/tls, readOnly: true }
            - { name: tokens, mountPath: /secrets/tokens, readOnly: true }
            - { name: redis, mountPath: /secrets/redis, readOnly: true }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - name: tls
          secret: { secretName: manypeaks-tls }
        - name: tokens
          secret: { secretName: manypeaks-tokens }
        - name: redis
          secret: { secretName: manypeaks-redis }
        - name: tmp
          emptyDir: { sizeLimit: 16Mi }
