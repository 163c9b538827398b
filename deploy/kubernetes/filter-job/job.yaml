apiVersion: batch/v1
kind: Job
metadata:
  name: manypeaks-filter
spec:
  # With no `completions`, the pods share one queue of work, and each exits 0 when the study ends.
  parallelism: 4
  backoffLimit: 12
  podFailurePolicy:
    rules:
      # A drained or preempted worker has lost no result, and is simply replaced.
      - action: Ignore
        onPodConditions:
          - { type: DisruptionTarget, status: "True" }
      # A wrong flag or study file will be no better next time.
      - action: FailJob
        onExitCodes: { operator: In, values: [2] }
  template:
    metadata:
      labels:
        app.kubernetes.io/name: manypeaks-filter
        manypeaks/client: "true"
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      # The pod's first process then reaps any that a simulator leaves behind.
      shareProcessNamespace: true
      # Keep this 10 seconds above --grace. Raise both if trials are long and nodes can wait.
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: worker
          image: manypeaks-filter
          command: [manypeaks]
          args: [work, /studies/ladder.toml, --grace=50]
          env:
            - { name: MANYPEAKS_SERVER, value: "manypeaks:50051" }
            - { name: MANYPEAKS_TLS_CA, value: /secrets/worker/ca.crt }
            - { name: MANYPEAKS_TOKEN_FILE, value: /secrets/worker/token }
            - { name: MANYPEAKS_LOG_FORMAT, value: json }
          resources:
            requests: { cpu: 500m, memory: 128Mi }
            limits: { memory: 512Mi }
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
          volumeMounts:
            - { name: worker, mountPath: /secrets/worker, readOnly: true }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - name: worker
          secret: { secretName: manypeaks-worker }
        - name: tmp
          emptyDir: { sizeLimit: 1Gi }
