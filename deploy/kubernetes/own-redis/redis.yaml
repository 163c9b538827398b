apiVersion: v1
kind: Service
metadata:
  name: manypeaks-redis
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: manypeaks-redis
  ports:
    - { name: redis, port: 6379, targetPort: redis }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: manypeaks-redis
spec:
  serviceName: manypeaks-redis
  # A second pod would be a separate, empty Redis.
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: manypeaks-redis
  template:
    metadata:
      labels:
        app.kubernetes.io/name: manypeaks-redis
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        runAsGroup: 999
        fsGroup: 999
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: redis
          image: redis:7.2
          command: [sh, /scripts/redis.sh]
          args: [start, --bind, 0.0.0.0, --maxmemory, 1gb]
          env:
            - { name: REDIS_PORT, value: "6379" }
            - { name: REDIS_DATA, value: /data }
            - { name: REDIS_PASSWORD_FILE, value: /secrets/redis/password }
          ports:
            - { name: redis, containerPort: 6379 }
          readinessProbe:
            exec:
              command: [sh, /scripts/redis.sh, ready]
            periodSeconds: 2
            timeoutSeconds: 5
          # The port is open while Redis loads, so a long load is not taken for a hang.
          livenessProbe:
            tcpSocket: { port: redis }
            initialDelaySeconds: 10
            failureThreshold: 6
          resources:
            # Over twice maxmemory, since a snapshot forks. Raise the two together.
            requests: { cpu: 250m, memory: 2560Mi }
            limits: { memory: 2560Mi }
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
          volumeMounts:
            - { name: data, mountPath: /data }
            - { name: scripts, mountPath: /scripts, readOnly: true }
            - { name: password, mountPath: /secrets/redis, readOnly: true }
      volumes:
        - name: scripts
          configMap: { name: manypeaks-redis-scripts }
        - name: password
          secret: { secretName: manypeaks-redis }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 10Gi }
